import { spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { PassThrough, Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { onTestFinished } from "vitest";
import { stringify } from "yaml";
import { run } from "../../src/cli/program.ts";
import { generateKeyPair } from "../../src/host/keys.ts";
import { testSandbox } from "./sandbox.ts";
import { standinCache } from "./standin.ts";
import { tempDir, writeFiles } from "./temp.ts";

export const CREEL = join(import.meta.dirname, "../../bin/creel.js");

/** The files of a skill, for `write`. With `needs`, it requires that program. */
export function skill(name, { needs = undefined, body = "Do it well." } = {}) {
  const metadata = needs ? `metadata: ${JSON.stringify({ openclaw: { requires: { bins: [needs] } } })}\n` : "";
  return {
    [`skills/${name}/SKILL.md`]: `---\nname: ${name}\ndescription: The ${name} skill.\n${metadata}---\n${body}\n`,
  };
}

function result(code, stdout, stderr) {
  return {
    code,
    stdout,
    stderr,
    get json() {
      return JSON.parse(stdout);
    },
  };
}

/** Runs a command line in this process. */
export async function runCli(
  args,
  { env = {}, signal = new AbortController().signal, onStderr = undefined, stdin = Readable.from([]) } = {},
) {
  const [stdout, stderr] = [new PassThrough(), new PassThrough({ encoding: "utf8" })];
  const printed = text(stdout);
  let said = "";
  stderr.on("data", (chunk) => {
    said += chunk;
    onStderr?.(said);
  });
  const code = await run(args, { env, stdin, stdout, stderr, signal });
  stdout.end();
  await once(stderr.end(), "end");
  return result(code, await printed, said);
}

/** Runs a command line in a process of its own, which is killed if it outlives the test. `exited` gives its result. */
export function spawnCli(args, { cwd, env, program = CREEL, node = process.execPath }) {
  const child = spawn(node, [program, ...args], { cwd, env, stdio: ["ignore", "pipe", "pipe"] });
  const heard = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"]) child[name].on("data", (chunk) => (heard[name] += chunk));
  const exited = once(child, "close").then(([code]) => result(code, heard.stdout, heard.stderr));
  onTestFinished(() => void child.kill("SIGKILL"));
  return { child, heard, exited };
}

/** A folder with a fleet in it, and ways to run Creel there. `folder` is what the folder's path ends in. */
export function checkout(settings, { env, files = {}, folder = "" }) {
  const dir = join(tempDir(), folder);
  writeFiles(dir, files);
  const file = join(dir, "fleet.yaml");
  const configure = (changes) => {
    Object.assign(settings, changes);
    writeFiles(dir, { "fleet.yaml": stringify(settings) });
  };
  configure({});
  const creel = (...args) => runCli(["-f", file, ...args], { env });
  return {
    dir,
    file,
    env,
    creel,
    /** Replaces top-level keys of fleet.yaml. */
    configure,
    write: (more) => writeFiles(dir, more),
    spawn: (...args) => spawnCli(args, { cwd: dir, env }),
    /** Runs a command with --yes and --json, insists that it succeeds, and gives its document. */
    async ok(...args) {
      const ran = await creel("--yes", "--json", ...args);
      if (ran.code !== 0) throw new Error(`creel ${args.join(" ")} exited with ${ran.code}:\n${ran.stderr}`);
      return ran.json;
    },
    /** The same fleet as another machine has it: the same files and credentials, and no .creel/. */
    elsewhere: (more = files) => checkout(structuredClone(settings), { env: { ...env }, files: more }),
  };
}

/**
 * The fleet `acme` on a sandbox in this process, reached through the signed API and SSH. It is not up yet.
 * By default it has two instances in the pool `web`, the skill `greet`, and stand-in gateways; `real` asks for OpenClaw.
 */
export async function testFleet(
  settings = {},
  { files = skill("greet"), env = {}, real = false, sandbox: options = {} } = {},
) {
  const sandbox = await testSandbox({ ...(!real && { cacheDir: standinCache(["2026.9.4", "2026.9.6"]) }), ...options });
  const credentials = {
    RAKSMART_API_KEY: sandbox.key,
    RAKSMART_API_SECRET: sandbox.secret,
    CREEL_SSH_KEY: generateKeyPair().privateKey.reveal(),
  };
  const fleet = checkout(
    { name: "acme", provider: { type: "raksmart", url: sandbox.url }, pools: { web: { instances: 2 } }, ...settings },
    { env: { PATH: process.env.PATH, CREEL_ACTOR: "tester", ...credentials, ...env }, files },
  );
  const server = (name) => sandbox.state.servers.find((candidate) => candidate.name === name);
  /** Creel's folder on an instance's disk. */
  const home = (name) => join(sandbox.machine(server(name).id).disk.home, "creel");
  return { ...fleet, sandbox, server, home };
}

/** The command lines of the processes that mention this folder in their arguments or environment. */
export function processesIn(dir) {
  return readdirSync("/proc")
    .filter((entry) => /^\d+$/.test(entry))
    .flatMap((pid) => {
      try {
        const [args, environment] = ["cmdline", "environ"].map((part) => readFileSync(`/proc/${pid}/${part}`, "utf8"));
        return (args + environment).includes(dir) ? [args.replaceAll("\0", " ").trim()] : [];
      } catch {
        return [];
      }
    });
}
