import type { Descriptor } from "../../providers/descriptor.ts";
import { PROVIDERS } from "../../providers/descriptors.ts";
import { usageError } from "../../support/errors.ts";
import { closest } from "../../support/suggest.ts";
import { list } from "../../support/words.ts";

/** A line of `.env` to fill in. */
export interface Variable {
  name: string;
  /** Where a person gets its value. */
  help: string;
}

export interface ModelChoice {
  provider: string;
  id: string;
  secrets: Variable[];
  /** Set for a server that OpenClaw does not know, which the config must describe. */
  server?: { baseUrl: string; api: string; apiKey: string };
}

export interface ChannelChoice {
  name: string;
  /** Its keys under `channels.<name>` in OpenClaw's config, each with the secret that it takes. */
  secrets: Record<string, Variable>;
  /** The npm package, for a channel that OpenClaw does not bundle. */
  plugin?: string;
}

export interface ProviderChoice {
  type: string;
  credentials: Variable[];
  servers: Descriptor["servers"];
}

export interface Choices {
  model?: ModelChoice | undefined;
  channel?: ChannelChoice | undefined;
  provider?: ProviderChoice | undefined;
}

/** The model providers that OpenClaw bundles and that need only a key, with the variable that it reads. */
const MODEL_KEYS: Record<string, string> = {
  anthropic: "ANTHROPIC_API_KEY",
  google: "GEMINI_API_KEY",
  huggingface: "HF_TOKEN",
  minimax: "MINIMAX_API_KEY",
  nvidia: "NVIDIA_API_KEY",
  openai: "OPENAI_API_KEY",
  openrouter: "OPENROUTER_API_KEY",
  together: "TOGETHER_API_KEY",
  xai: "XAI_API_KEY",
};

const CHANNELS: Record<string, Omit<ChannelChoice, "name">> = {
  telegram: {
    secrets: {
      botToken: { name: "TELEGRAM_BOT_TOKEN", help: "Send /newbot to @BotFather on Telegram, and copy the token." },
    },
  },
  discord: {
    plugin: "@openclaw/discord",
    secrets: {
      token: {
        name: "DISCORD_BOT_TOKEN",
        help: "The bot's token from Discord's developer portal. Turn on its Message Content intent.",
      },
    },
  },
  slack: {
    plugin: "@openclaw/slack",
    secrets: {
      botToken: { name: "SLACK_BOT_TOKEN", help: "The Slack app's bot token, which starts with xoxb-." },
      appToken: { name: "SLACK_APP_TOKEN", help: "Its app-level token for Socket Mode, which starts with xapp-." },
    },
  },
  whatsapp: { plugin: "@openclaw/whatsapp", secrets: {} },
};

export const CHANNEL_NAMES = Object.keys(CHANNELS);

export function chooseModel(written: string): ModelChoice {
  const [, name, id] = /^([a-z][\w-]*)\/([\w@][\w.:/@+-]*)$/i.exec(written.trim()) ?? [];
  if (name === undefined || id === undefined) {
    const hint = `Write it as PROVIDER/MODEL, such as anthropic/claude-opus-5. OpenClaw knows ${list(Object.keys(MODEL_KEYS))}.`;
    throw usageError("bad_model", `${JSON.stringify(written)} does not name a model.`, hint);
  }
  const provider = name.toLowerCase();
  const key = Object.hasOwn(MODEL_KEYS, provider) ? MODEL_KEYS[provider] : undefined;
  if (key) return { provider, id, secrets: [{ name: key, help: `Your API key for ${provider}.` }] };
  if (provider === "ollama") {
    return {
      provider,
      id,
      secrets: [],
      server: { baseUrl: "http://127.0.0.1:11434", api: "ollama", apiKey: "ollama-local" },
    };
  }

  const meant = closest(provider, [...Object.keys(MODEL_KEYS), "ollama"]);
  if (meant) {
    const hint = `Did you mean ${meant}/${id}? For a server of your own, choose a name that is less alike.`;
    throw usageError("bad_model", `OpenClaw has no model provider ${JSON.stringify(provider)}.`, hint);
  }
  const prefix = provider.toUpperCase().replaceAll("-", "_");
  const [url, apiKey] = [`${prefix}_BASE_URL`, `${prefix}_API_KEY`];
  return {
    provider,
    id,
    secrets: [
      { name: url, help: `The address of ${provider}'s OpenAI-compatible API, such as https://api.example.com/v1.` },
      { name: apiKey, help: `Your API key for ${provider}. Write any word if the server checks none.` },
    ],
    server: { baseUrl: `\${${url}}`, api: "openai-completions", apiKey: `\${${apiKey}}` },
  };
}

export function chooseChannel(written: string): ChannelChoice {
  const [name, channel] = choose("channel", CHANNELS, written);
  return { name, ...channel };
}

export function chooseProvider(written: string): ProviderChoice {
  const [type, { credentials, servers }] = choose<Descriptor>("provider", PROVIDERS, written);
  return { type, credentials: Object.values(credentials), servers };
}

function choose<T>(kind: "channel" | "provider", known: Record<string, T>, written: string): [string, T] {
  const found = Object.entries(known).find(([name]) => name === written.trim().toLowerCase());
  if (found) return found;
  const meant = closest(written, Object.keys(known));
  const hint = meant ? `Did you mean ${meant}?` : `It knows ${list(Object.keys(known))}.`;
  throw usageError(`unknown_${kind}`, `\`creel init\` cannot set up the ${kind} ${JSON.stringify(written)}.`, hint);
}

/** The secrets that the instance gets. */
export function secretsOf({ model, channel }: Choices): Variable[] {
  return [...(model?.secrets ?? []), ...Object.values(channel?.secrets ?? {})];
}

/** All that `.env` must hold. */
export function variablesOf(choices: Choices): Variable[] {
  return [...secretsOf(choices), ...(choices.provider?.credentials ?? [])];
}
