import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { describe, expect, onTestFinished, test } from "vitest";
import { startModel } from "../openclaw/model.ts";
import { processesIn } from "../support/cli.ts";
import { lacks } from "../support/requires.ts";
import { standinCache } from "../support/standin.ts";
import { BOT_TOKEN, startTelegram } from "../support/telegram.ts";
import { tempDir, writeFiles } from "../support/temp.ts";

const ROOT = join(import.meta.dirname, "../..");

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

/** Installs Creel into an empty project. */
async function install(spec, env) {
  const dir = tempDir({ "package.json": '{ "type": "module" }' });
  const run = shell(dir, env);
  if (process.env.CI) expect(await run("node", "--version")).toMatch(/^v20\./);
  await run("npm", "install", "--no-audit", "--no-fund", "--prefer-offline", spec);
  const creel = (...args) => run(join(dir, "node_modules/.bin/creel"), ...args);
  onTestFinished(() => creel("sandbox", "stop"));
  const edit = (path, change) => writeFiles(dir, { [path]: change(readFileSync(join(dir, path), "utf8")) });
  return { dir, run, creel, edit };
}

/** A model's answer, made of what OpenClaw has told it of the assistant's name and memory. */
function introduction(request) {
  const [, name] = /IDENTITY\.md.*?- Name: (\w+)/s.exec(request) ?? [];
  return `I am ${name}. ${/The boat is \w+\./.exec(request)?.[0] ?? "I remember nothing."}`;
}

/** Follows the README from `init` to an assistant on Telegram, and then changes its persona and takes that back. */
async function runAssistant({ dir, creel, edit }) {
  const model = await startModel(introduction);
  onTestFinished(model.close);
  const telegram = await startTelegram();
  onTestFinished(telegram.close);
  const askAnew = async () => {
    await telegram.send("/new").reply();
    return telegram.send("Who are you?").reply(/I am .*\.$/);
  };

  await creel("init", "--model", "local/m", "--channel", "telegram");
  const values = { LOCAL_BASE_URL: model.url, LOCAL_API_KEY: "local-model-key", TELEGRAM_BOT_TOKEN: BOT_TOKEN };
  edit(".env", (text) => text.replace(/^(\w+)=$/gm, (line, name) => line + values[name]));
  edit("openclaw.json", (text) => text.replace("telegram: {", `telegram: { apiRoot: "${telegram.url}",`));
  // Without `apiRoot`, the gateway would call Telegram itself.
  expect(readFileSync(join(dir, "openclaw.json"), "utf8")).toContain(telegram.url);
  expect(await creel("up", "--yes")).toMatch(/channel approve \S+-main-1 CODE/);

  const offer = await telegram.send("Hello from a stranger").reply(/pairing/i);
  expect(model.requests.filter(({ body }) => body.includes("from a stranger"))).toEqual([]);
  await creel("channel", "approve", "main-1", /\b[A-Z2-9]{8}\b/.exec(offer)[0]);
  expect(await telegram.send("Who are you?").reply(/I am .*\.$/)).toBe("I am Assistant. I remember nothing.");

  edit("workspace/IDENTITY.md", (text) => text.replace("Assistant", "Marlow"));
  await creel("deploy", "--yes");
  await creel("exec", "main-1", "--", 'echo "The boat is blue." > "$CREEL_HOME/workspace/MEMORY.md"');
  expect(await askAnew()).toBe("I am Marlow. The boat is blue.");

  await creel("rollback", "--yes");
  expect(await askAnew()).toBe("I am Assistant. The boat is blue.");
}

describe.skipIf(lacks("git", "npm"))("installed outside the checkout", () => {
  // One test, because a real gateway takes long to start.
  test("from a packed tarball: an assistant on real OpenClaw; the documented program compiles and runs", async () => {
    const packs = tempDir();
    const tarball = (await shell(ROOT)("npm", "pack", "--silent", "--pack-destination", packs))
      .trim()
      .split("\n")
      .at(-1);
    const project = await install(join(packs, tarball));
    const { dir, run, creel } = project;
    await runAssistant(project);

    const [, example] = /```ts\n(.*?)```/s.exec(readFileSync(join(ROOT, "docs/library.md"), "utf8"));
    const types = { typeRoots: [join(ROOT, "node_modules/@types")], types: ["node"] };
    const compilerOptions = { strict: true, module: "nodenext", target: "esnext", skipLibCheck: false, ...types };
    writeFiles(dir, { "ship.ts": example, "tsconfig.json": JSON.stringify({ compilerOptions, files: ["ship.ts"] }) });
    await run(process.execPath, join(ROOT, "node_modules/.bin/tsc"));
    const node24 = shell(dir, { PATH: dirname(process.execPath) + delimiter + PATH });
    expect(await node24("node", "ship.js")).toMatch(/-main-1 runs [0-9a-f]{12}/);

    await creel("destroy", "--yes");
    expect(processesIn(dir)).toEqual([]);
  });

  test("from a git URL", async () => {
    const { creel } = await install(`git+${pathToFileURL(ROOT)}`, { CREEL_CACHE_DIR: standinCache() });
    await creel("init");
    const { instances } = JSON.parse(await creel("up", "--yes", "--json"));
    expect(instances).toMatchObject([{ state: "running", healthy: true }]);
    expect(await creel("chat", "main-1", "Say pong")).toContain("pong");
  });
});
