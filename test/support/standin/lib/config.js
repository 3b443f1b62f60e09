import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { fatal, stateDir } from "./state.js";

const KEYS = `$schema meta env wizard diagnostics logging update telemetry browser ui secrets auth accessGroups acp
  models nodeHost agents worktreeRoot worktreeAcceleration tools security bindings broadcast attachments messages tts
  commands approvals session cron transcripts hooks channels discovery talk gateway cloudWorkers desktop memory mcp
  skills plugins surfaces proxy`.split(/\s+/);

export const configPath = process.env.OPENCLAW_CONFIG_PATH ?? join(stateDir, "openclaw.json");

const read = (path) => JSON.parse(readFileSync(path, "utf8"));

export function problemsIn(path) {
  try {
    const unknown = Object.keys(read(path)).filter((key) => !KEYS.includes(key));
    return unknown.map((key) => ({ path: "<root>", message: `Unrecognized key: "${key}"` }));
  } catch (error) {
    return [{ path: "<root>", message: error.message }];
  }
}

/** The config as it was at start. Only the secrets it refers to can be read again. */
export function loadConfig() {
  const [problem] = problemsIn(configPath);
  if (problem) throw fatal(`Invalid config at ${configPath}: ${problem.message}`);
  const written = read(configPath);
  const config = {
    written,
    values: resolveSecrets(written),
    reloadSecrets() {
      config.values = resolveSecrets(written);
    },
  };
  return config;
}

export function workspaceOf(values) {
  return values.agents?.defaults?.workspace ?? process.env.OPENCLAW_WORKSPACE_DIR ?? join(stateDir, "workspace");
}

function resolveSecrets(written) {
  const env = { ...written.env?.vars, ...process.env };
  const fromFile = ({ provider, id }) => {
    const { path } = written.secrets.providers[provider];
    if (statSync(path).mode & 0o077) throw new Error(`The permissions of ${path} are too open.`);
    return read(path)[id.slice(1)];
  };
  return JSON.parse(JSON.stringify(written), (_, value) => {
    if (typeof value === "string") return value.replace(/\$\{([A-Z_]\w*)\}/g, (whole, name) => env[name] ?? whole);
    if (typeof value?.id !== "string" || !["file", "env"].includes(value.source)) return value;
    const secret = value.source === "env" ? env[value.id] : fromFile(value);
    if (!secret) throw new Error(`The secret ${value.id} cannot be resolved.`);
    return secret;
  });
}
