import { acceptsSecretRef } from "./secret-surface.ts";

const CREDENTIAL_KEY = /(token|secret|password|passphrase|authorization|cookie|(api|private|access|secret)[_-]?key)$/i;
/** These may be SecretRefs, but are just as often plain settings. */
const MIXED_FIELD = /\.(headers|env)\.[^.]+$|\.tls\.(ca|cert)$/;

/** Shapes that give a credential away wherever it stands. */
const CREDENTIAL_SHAPES = [
  /\b(sk-|xox[abp]-|xapp-|gh[opsu]_|github_pat_|gsk_|AIza)(?=[\w-]*\d)[\w-]{24,}/,
  /(\b|bot)\d{6,12}:AA[\w-]{30,}/,
  /-----BEGIN [A-Z ]*PRIVATE KEY-----/,
  /:\/\/[^\s/:@]*:(?!\$\{|<[\w-]+>@)[^\s/@]+@/,
];

/** Local model servers need some key and check none, so OpenClaw's guides fill in words like these. */
const STAND_IN_KEY =
  /^(([a-z0-9]+[-_])*(local|local-model|no[-_]?key|no-?auth|(not|no-key)[-_](needed|required|used)|none|dummy|unused|lm-?studio|ollama|vllm|llama-?cpp)([-_]key)?|empty|n\/a|x)$/i;

/** What OpenClaw writes in place of a key when the login is kept elsewhere, or none is needed. */
const MARKERS = [
  "AWS_ACCESS_KEY_ID",
  "AWS_BEARER_TOKEN_BEDROCK",
  "AWS_PROFILE",
  "LM_API_TOKEN",
  "OLLAMA_API_KEY",
  "SGLANG_API_KEY",
  "VLLM_API_KEY",
  "codex-app-server",
  "gcp-vertex-credentials",
  "minimax-oauth",
  "openclaw:claude-cli-native-auth",
  "secretref-managed",
];
/** Only in a model's key: Twitch's real tokens start the same way. */
const OAUTH_MARKER = /^oauth:[a-z][a-z0-9-]*$/;
/** The id of one of OpenClaw's GitHub profiles, which is shorter than GitHub's tokens. */
const PROFILE_ID = /^ghp_[0-9a-f]{32}$/;

const VARIABLE_NAME =
  /^(?:(?:secretref-)?env:([A-Z_][A-Z0-9_]*)|\$?((?:[A-Z][A-Z0-9]*_)+(?:KEY|TOKEN|SECRET|PASSWORD)(?:_[A-Z]+)*))$/;
/** How examples, and configs that were cleaned for sharing, mark the place of a credential. */
const PLACEHOLDERS = [
  /(\.\.\.|…|\*\*\*)$|^(\w+[ -])?(<[^<>]+>|\[[^[\]]+\]|\{\{[^{}]+\}\})$/,
  /(^|[^a-z0-9])(your|replace|example|placeholder|redacted|change[-_]?me|todo|x{3,}|(key|token|secret)[-_ ]here)([^a-z0-9]|$)/i,
];
/** Words beside a long run of mixed characters do not make a placeholder of it. */
const RANDOM_RUN = /(?=[a-z]{0,11}\d)[a-z0-9]{12}/i;

/** The variable that a text names in place of a credential, as in `OPENAI_API_KEY` or `env:BOT`. */
export function namedVariable(text: string): string | undefined {
  return VARIABLE_NAME.exec(text)?.slice(1).find(Boolean);
}

/** What this text is, at this place in OpenClaw's config. A placeholder stands where a credential belongs. */
export function classifyText(path: readonly string[], written: string): "credential" | "placeholder" | "harmless" {
  const text = written.trim();
  const key = path.at(-1) ?? "";
  if (key === "profileId" && PROFILE_ID.test(text)) return "harmless";
  if (CREDENTIAL_SHAPES.some((shape) => shape.test(text))) return "credential";
  const takesCredential = CREDENTIAL_KEY.test(key) || (acceptsSecretRef(path) && !MIXED_FIELD.test(path.join(".")));
  if (!takesCredential || text === "" || /(?<!\$)\$\{[A-Z_][A-Z0-9_]*\}/.test(text)) return "harmless";
  if (RANDOM_RUN.test(text)) return "credential";
  if (MARKERS.includes(text)) return "harmless";
  if (/api_?key$/i.test(key) && (STAND_IN_KEY.test(text) || OAUTH_MARKER.test(text))) return "harmless";
  return namedVariable(text) || PLACEHOLDERS.some((shape) => shape.test(text)) ? "placeholder" : "credential";
}
