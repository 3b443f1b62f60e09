// Readies the state of an OpenClaw from outside the fleet. It works on the unpacked copy, so a failure replaces nothing.
import { spawnSync } from "node:child_process";
import { randomUUID } from "node:crypto";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { placeAgents, rememberMainWorkspace } from "./agents.ts";
import type { Adoption } from "./archive-format.ts";
import { merge, readJson, writeJson } from "./json.ts";
import { linkPeers, registryOf } from "./plugin-packages.ts";
import { rewritePaths } from "./relocate.ts";
import { invoke, type Site } from "./site.ts";
import { takeAsEdits } from "./workspace.ts";

export function importState(site: Site, scratch: string, state: string, { folders, migrate }: Adoption): void {
  const moves = Object.entries(folders).map(([folder, place]) => [folder, join(state, place)]);
  rewritePaths(state, state, Object.fromEntries(moves));
  rememberMainWorkspace(state);
  if (migrate) runDoctor(site, scratch, state);
  takeAsEdits(state, site.bundle);
}

/** Only `doctor --fix` imports conversations and pairings from files. It needs a config that it may write. */
function runDoctor(site: Site, scratch: string, state: string): void {
  const [config, home] = [join(scratch, "openclaw.json"), join(scratch, "home")];
  const own = placeAgents(readJson(join(state, "openclaw.json")), state).config;
  const quiet = {
    gateway: { mode: "local", port: site.settings.gatewayPort, auth: { mode: "token", token: randomUUID() } },
    update: { checkOnStart: false },
    telemetry: { enabled: false },
    models: { catalogRefresh: { enabled: false } },
  };
  writeJson(config, merge(own, quiet));
  mkdirSync(home);
  linkPeers(site, state);
  const { entry, env } = invoke(site, { state, config });
  const { status, stdout, stderr } = spawnSync(process.execPath, [entry, "doctor", "--fix", "--non-interactive"], {
    env: { ...env, ...registryOf(site), OPENCLAW_CONFIG_READONLY: undefined, OPENCLAW_HOME: home },
    stdio: ["ignore", "pipe", "pipe"],
    maxBuffer: Infinity,
  });
  const [log, said] = [join(site.home, "logs/adoption.log"), `${stdout}${stderr}`];
  writeFileSync(log, said);
  if (status === 0) return;
  throw new Error(
    `${said}\nOpenClaw ${site.bundle.openclaw} could not migrate the state. All that it said is in ${log}.`,
  );
}
