import { mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, join, resolve } from "node:path";

export const VERSION = JSON.parse(readFileSync(new URL("../package.json", import.meta.url), "utf8")).version;
export const stateDir = resolve(process.env.OPENCLAW_STATE_DIR ?? join(homedir(), ".openclaw"));

/** An error with the exit code that tells a supervisor not to try again. */
export function fatal(message) {
  return Object.assign(new Error(message), { exitCode: 78 });
}

export function load(name, fallback) {
  try {
    return JSON.parse(readFileSync(join(stateDir, name), "utf8"));
  } catch (error) {
    if (error.code === "ENOENT") return fallback;
    throw fatal(`${name} is damaged: ${error.message}`);
  }
}

export function save(name, value) {
  const path = join(stateDir, name);
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(`${path}.tmp`, JSON.stringify(value));
  renameSync(`${path}.tmp`, path);
}

/** Every version counts as a schema of its own, and migration is one-way. */
export function migrate() {
  const { version } = load("state/schema.json", { version: VERSION });
  if (version.localeCompare(VERSION, "en", { numeric: true }) > 0) {
    throw fatal(`The state uses a newer schema (${version}) than this build supports (${VERSION}).`);
  }
  save("state/schema.json", { version: VERSION });
}
