// Runs OpenClaw's own command line against this instance's gateway and state.
//
// Logins write the config as well as the state, and refuse to run unless the config is the gateway's own file. So a
// command gets a draft: a symbolic link to that file. OpenClaw saves by renaming, which replaces the link and leaves
// the gateway's file alone. What the draft then holds is shown as lines for the repository, and dropped.
import { spawn } from "node:child_process";
import { existsSync, lstatSync, mkdirSync, mkdtempSync, rmSync, symlinkSync } from "node:fs";
import { constants } from "node:os";
import { join } from "node:path";
import { isRepair, policyFor } from "./cli-policy.ts";
import { describeEdits, type Edit, editsBetween } from "./config-edits.ts";
import { readJson } from "./json.ts";
import { addFirstOwner } from "./owners.ts";
import { configure, type Invocation, type Site } from "./site.ts";

const EXIT_REFUSED = 2;
const REFUSAL = "This instance's config and programs come from the fleet's repository, so they were not changed.";
const DEPLOY = "Then run `creel deploy`.";

/** OpenClaw stamps these on each config that it writes. */
const STAMPS = /^(meta|wizard)(\.|$)/;
/** A login notes these in the config, and the gateway works them out by itself. */
const IMPLIED = /^(auth\.profiles\.|plugins\.allow$|agents\.entries\.main$|(\w+\.entries|channels)\.[^.]+\.enabled$)/;
const OWNERS = "commands.ownerAllowFrom";

export function openclaw(site: Site, args: string[]): void {
  const state = join(site.home, "state");
  const rendered = join(site.home, "run/openclaw.json");
  const { entry, env } = configure(site, { state, config: rendered, plugins: join(site.release, "plugins") });
  const file = gatewayConfig(site) ?? rendered;
  const config = readJson<{ channels?: object }>(file);
  const policy = policyFor(args, Object.keys(config.channels ?? {}));

  if (policy.mode === "refused") refuse(policy.cure);
  else if (policy.mode === "read-only") become({ entry, env: { ...env, OPENCLAW_CONFIG_PATH: file } }, args);
  else {
    const draft = draftOf(file, site.home);
    run({ entry, env: { ...env, OPENCLAW_CONFIG_PATH: draft, OPENCLAW_CONFIG_READONLY: undefined } }, args, () => {
      const edits = editsIn(draft, config);
      if (policy.mode === "login") finishLogin(edits, state);
      else if (edits.length > 0) refuse(describeEdits(edits, state));
      if (process.exitCode !== 0 && isRepair(args))
        say("If the gateway is running, use `creel repair`, which stops it.");
    });
  }
}

function become({ entry, env }: Invocation, args: string[]): void {
  if (!process.execve) throw new Error(`OpenClaw needs Node 24, and this is ${process.version}.`);
  process.execve(process.execPath, [process.execPath, entry, ...args], env);
}

/** Undefined until the gateway has been started with this release's config. */
function gatewayConfig({ home, bundle }: Site): string | undefined {
  const [launched, file] = [join(home, "launched.json"), join(home, "state/openclaw.json")];
  if (!existsSync(launched) || !existsSync(file)) return undefined;
  return readJson<{ runtime: string }>(launched).runtime === bundle.runtime ? file : undefined;
}

/** The path is new each time, because OpenClaw remembers what it wrote to a path and warns when that is gone. */
function draftOf(file: string, home: string): string {
  mkdirSync(join(home, "tmp"), { recursive: true, mode: 0o700 });
  const folder = mkdtempSync(join(home, "tmp/draft-"));
  process.on("exit", () => rmSync(folder, { recursive: true, force: true }));
  const draft = join(folder, "openclaw.json");
  symlinkSync(file, draft);
  return draft;
}

function editsIn(draft: string, config: object): Edit[] {
  if (!lstatSync(draft, { throwIfNoEntry: false })?.isFile()) return [];
  return editsBetween(config, readJson(draft)).filter((edit) => !STAMPS.test(keyOf(edit)));
}

function run({ entry, env }: Invocation, args: string[], afterwards: () => void): void {
  const child = spawn(process.execPath, [entry, ...args], { env, stdio: "inherit" });
  for (const signal of ["SIGHUP", "SIGINT", "SIGTERM"] as const) process.on(signal, () => child.kill(signal));
  child.on("exit", (code, signal) => {
    process.exitCode = signal ? 128 + constants.signals[signal] : (code ?? 1);
    afterwards();
  });
}

function finishLogin(edits: Edit[], state: string): void {
  // OpenClaw makes the first approved sender the owner, and has just said so.
  const owners = edits.find((edit) => keyOf(edit) === OWNERS && edit.before === undefined);
  if (Array.isArray(owners?.value)) {
    const owner = String(owners.value[0]);
    if (addFirstOwner(state, owner)) say(`The gateway takes ${owner} as its owner when it next starts.`);
    else say(`${owner} was not made an owner after all, because an earlier sender was.`);
  }
  const rest = edits.filter((edit) => edit !== owners && !IMPLIED.test(keyOf(edit)));
  if (rest.length === 0) return;
  say(`OpenClaw's changes to the config were dropped. They can be kept:\n\n${describeEdits(rest, state)}\n\n${DEPLOY}`);
}

function refuse(cure: string): void {
  say(`${REFUSAL}\n\n${cure}\n\n${DEPLOY}`);
  process.exitCode = EXIT_REFUSED;
}

function keyOf({ path }: Edit): string {
  return path.join(".");
}

function say(text: string): void {
  console.error(`creel: ${text}`);
}
