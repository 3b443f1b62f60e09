import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, rmSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { describe, expect, onTestFinished, test } from "vitest";
import { follow, watch } from "../guides/follow.ts";
import { startModel } from "../openclaw/model.ts";
import { processesIn } from "../support/cli.ts";
import { lacks } from "../support/requires.ts";
import { standinCache } from "../support/standin.ts";
import { BOT_TOKEN, startTelegram } from "../support/telegram.ts";
import { tempDir, writeFiles } from "../support/temp.ts";

const ROOT = join(import.meta.dirname, "../..");
const PAIRING_CODE = /\b[A-Z2-9]{8}\b/;

/** The machine's own PATH, without the Node 24 that this checkout installed. */
const PATH = process.env.PATH.split(delimiter)
  .filter((folder) => !folder.includes("node_modules"))
  .join(delimiter);
const OUTSIDE = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^npm_(?!config_(registry|cache))/.test(name)),
);

function shell(cwd, env = {}) {
  return async (program, ...args) =>
    (await promisify(execFile)(program, args, { cwd, env: { ...OUTSIDE, PATH, ...env } })).stdout;
}

/** Types a line into a shell on a terminal, which `script` provides. */
function terminal(cwd) {
  const env = { ...OUTSIDE, PATH, TERM: "dumb", npm_config_progress: "false", npm_config_update_notifier: "false" };
  return async (command, answer) => {
    const child = spawn("script", ["--quiet", "--return", "--command", command, "/dev/null"], { cwd, env });
    onTestFinished(() => void child.kill());
    const seen = watch(child.stdout, child.stdin, answer);
    const [code] = await once(child, "close");
    return { code, printed: seen.text };
  };
}

/** Installs Creel into an empty project. */
async function install(spec, env) {
  const dir = join(tempDir({ "home/package.json": '{ "type": "module" }' }), "home");
  const run = shell(dir, env);
  if (process.env.CI) expect(await run("node", "--version")).toMatch(/^v20\./);
  await run("npm", "install", "--no-audit", "--no-fund", "--prefer-offline", spec);
  const creel = (...args) => run(join(dir, "node_modules/.bin/creel"), ...args);
  onTestFinished(() => creel("sandbox", "stop"));
  const edit = (path, change) => writeFiles(dir, { [path]: change(readFileSync(join(dir, path), "utf8")) });
  return { dir, run, creel, edit, type: terminal(dir) };
}

/** A model's answer, made of what OpenClaw has told it of the assistant's name and memory. */
function introduction(request) {
  const [, name] = /IDENTITY\.md.*?- Name: (\w+)/s.exec(request) ?? [];
  return `I am ${name}. ${/The boat is \w+\./.exec(request)?.[0] ?? "I remember nothing."}`;
}

/** Compiles the program in docs/library.md, and runs it on the fleet. */
async function runProgram({ dir, run }) {
  const [, example] = /```ts\n(.*?)```/s.exec(readFileSync(join(ROOT, "docs/library.md"), "utf8"));
  const types = { typeRoots: [join(ROOT, "node_modules/@types")], types: ["node"] };
  const compilerOptions = { strict: true, module: "nodenext", target: "esnext", skipLibCheck: false, ...types };
  writeFiles(dir, { "ship.ts": example, "tsconfig.json": JSON.stringify({ compilerOptions, files: ["ship.ts"] }) });
  await run(process.execPath, join(ROOT, "node_modules/.bin/tsc"));
  const node24 = shell(dir, { PATH: dirname(process.execPath) + delimiter + PATH });
  expect(await node24("node", "ship.js")).toMatch(/-main-1 runs [0-9a-f]{12}/);
}

/** Follows the first guide: an assistant on Telegram, a change of its persona, and taking that back. */
async function runAssistant(project) {
  const { dir, creel, edit } = project;
  const model = await startModel(introduction);
  onTestFinished(model.close);
  const telegram = await startTelegram();
  onTestFinished(telegram.close);
  const askAnew = async () => {
    await telegram.send("/new").reply();
    return telegram.send("Who are you?").reply(/I am .*\.$/);
  };

  /** The guide's model is a real service, so the project is written again for a local one. */
  async function fillIn() {
    for (const file of ["fleet.yaml", "openclaw.json", ".env"]) rmSync(join(dir, file));
    await creel("init", "--model", "local/m", "--channel", "telegram");
    const values = { LOCAL_BASE_URL: model.url, LOCAL_API_KEY: "local-model-key", TELEGRAM_BOT_TOKEN: BOT_TOKEN };
    edit(".env", (text) => text.replace(/^(\w+)=$/gm, (line, name) => line + values[name]));
    edit("openclaw.json", (text) => text.replace("telegram: {", `telegram: { apiRoot: "${telegram.url}",`));
    // Without `apiRoot`, the gateway would call Telegram itself.
    expect(readFileSync(join(dir, "openclaw.json"), "utf8")).toContain(telegram.url);
  }

  const steps = {
    "npx creel up": { before: fillIn, after: (printed) => expect(printed).toMatch(/channel approve \S+-main-1 CODE/) },
    "npx creel channel approve": {
      async before(command) {
        const offer = await telegram.send("Hello from a stranger").reply(/pairing/i);
        expect(model.requests.filter(({ body }) => body.includes("from a stranger"))).toEqual([]);
        return command.replace(PAIRING_CODE, PAIRING_CODE.exec(offer)[0]);
      },
      async after() {
        expect(await telegram.send("Who are you?").reply(/I am .*\.$/)).toBe("I am Assistant. I remember nothing.");
      },
    },
    "npx creel deploy": {
      before: () => edit("workspace/IDENTITY.md", (text) => text.replace("Assistant", "Marlow")),
      async after() {
        await creel("exec", "main-1", "--", 'echo "The boat is blue." > "$CREEL_HOME/workspace/MEMORY.md"');
        expect(await askAnew()).toBe("I am Marlow. The boat is blue.");
      },
    },
    "npx creel rollback": { after: async () => expect(await askAnew()).toBe("I am Assistant. The boat is blue.") },
    "npx creel sandbox stop": { before: () => runProgram(project) },
  };
  await follow("first-assistant", project, steps);
}

describe.skipIf(lacks("git", "npm", "script"))("installed outside the checkout", () => {
  // One test, because a real gateway takes long to start.
  test("from a packed tarball: an assistant on real OpenClaw; the documented program compiles and runs", async () => {
    const packs = tempDir();
    const tarball = (await shell(ROOT)("npm", "pack", "--silent", "--pack-destination", packs))
      .trim()
      .split("\n")
      .at(-1);
    const project = await install(join(packs, tarball));
    const { dir, creel } = project;
    await runAssistant(project);

    await creel("destroy", "--yes");
    expect(processesIn(dir)).toEqual([]);
  });

  test("from a git URL", async () => {
    const { dir, creel } = await install(`git+${pathToFileURL(ROOT)}`, { CREEL_CACHE_DIR: standinCache() });
    await creel("init");
    const { instances } = JSON.parse(await creel("up", "--yes", "--json"));
    expect(instances).toMatchObject([{ state: "running", healthy: true }]);
    expect(await creel("chat", "main-1", "Say pong")).toContain("pong");
    await creel("destroy", "--yes");
    expect(processesIn(dir)).toEqual([]);
  });
});
