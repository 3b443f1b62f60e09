/** Where OpenClaw accepts a SecretRef, as its reference lists them. `*` is any one key, and `a|b` is either. */
const SURFACE = [
  "cron.webhookToken",
  "gateway.auth|remote.token|password",
  "memory.search.remote.apiKey",
  "agents.entries.*.memory.search.remote.apiKey",
  "skills.entries.*.apiKey",
  "models.providers.*.apiKey",
  ...under(["models.providers.*", "models.providers.*.request"], ["headers.*"]),
  ...under(["models.providers.*.request"], ["auth.token|value"]),
  ...under(["models.providers.*.request", "models.providers.*.request.proxy"], ["tls.ca|cert|key|passphrase"]),
  ...under(["talk", "talk.realtime"], ["providers.*.apiKey"]),
  ...under(
    ["tts", "agents.entries.*.tts", "channels.discord.voice.tts", "channels.discord.accounts.*.voice.tts"],
    ["providers.*.apiKey", "personas.*.providers.*.apiKey"],
  ),
  ...channel("buzz", "authTag|privateKey"),
  ...channel("clickclack", "token"),
  ...channel("discord", "token", "pluralkit.token", "voice.realtime.providers.*.apiKey"),
  ...channel("feishu", "appSecret|encryptKey|verificationToken"),
  ...channel("googlechat", "serviceAccount"),
  ...channel("irc", "password", "nickserv.password"),
  ...channel("matrix", "accessToken|password"),
  ...channel("mattermost", "botToken"),
  ...channel("nextcloud-talk", "apiPassword|botSecret"),
  ...channel("qqbot", "clientSecret"),
  ...channel("slack", "appToken|botToken|signingSecret|userToken", "relay.authToken"),
  ...channel("sms", "authToken"),
  ...channel("telegram|zalo", "botToken|webhookSecret"),
  "channels.msteams.appPassword",
  "channels.nostr.privateKey",
  ...under(
    ["plugins.entries"],
    [
      "acpx.config.mcpServers.*.env.*",
      "brave|exa|firecrawl|google|minimax|moonshot|parallel|perplexity|tavily|xai.config.webSearch.apiKey",
      "codex.config.appServer.authToken",
      "codex.config.appServer.headers.*",
      "comfy.config.headers.*",
      "facetime|google-meet.config.realtime.providers.*.apiKey",
      "firecrawl.config.webFetch.apiKey",
      "google.config.webSearch.headers.*",
      "imap.config.accounts.*.password",
      "team-reports.config.discord|github.token",
      "typesafe.config.apiKey",
      "voice-call.config.realtime|streaming|tts.providers.*.apiKey",
      "voice-call.config.twilio.authToken",
      "webhooks.config.routes.*.secret",
    ],
  ),
].map((pattern) => pattern.split(".").map((step) => step.split("|")));

export function acceptsSecretRef(path: readonly string[]): boolean {
  return SURFACE.some(
    (steps) => steps.length === path.length && path.every((key, i) => steps[i]?.some((s) => s === "*" || s === key)),
  );
}

function under(parents: string[], fields: string[]): string[] {
  return parents.flatMap((parent) => fields.map((field) => `${parent}.${field}`));
}

function channel(name: string, ...fields: string[]): string[] {
  return under([`channels.${name}`, `channels.${name}.accounts.*`], fields);
}
