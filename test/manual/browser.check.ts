import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import JSON5 from "json5";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { parse } from "yaml";
import { generateKeyPair } from "../../src/host/keys.ts";
import { sudoUser } from "../support/nspawn/checks.ts";
import type { Container } from "../support/nspawn/container.ts";
import { OPERATOR, openLab } from "../support/nspawn/lab.ts";
import { openclawLayer, packagesLayer } from "../support/nspawn/layers.ts";
import { labMachines, NEEDS } from "../support/nspawn/machines.ts";
import { serveMirror } from "../support/nspawn/mirror.ts";
import { serveModel } from "../support/nspawn/model.ts";
import { fleetFiles, type Operator, operator } from "../support/nspawn/operator.ts";
import { lacks } from "../support/requires.ts";

const NAME = "acme-research-1";
const HOME = "/var/lib/creel/.creel";
const PAGE = "<body><script>document.write('<button>The answer is ' + 6 * 7 + '</button>')</script>";

const guide = readFileSync(new URL("../../docs/guides/browser.md", import.meta.url), "utf8");
const example = (language) => guide.split(`\`\`\`${language}\n`)[1].split("```")[0];

describe.skipIf(lacks(...NEEDS))("the recipe in docs/guides/browser.md, with real OpenClaw and Chromium", () => {
  const stack = new AsyncDisposableStack();
  let machine: Container;
  let ana: Operator;
  let page: string;

  beforeAll(async () => {
    const lab = stack.use(await openLab());
    const layers = await Promise.all([packagesLayer("chromium", "fonts-liberation"), openclawLayer()]);
    const machines = await labMachines(lab, { browser: layers.join(":") });
    const { publicKey, privateKey } = generateKeyPair();
    const userData = sudoUser("ops", publicKey);
    machine = await machines.boot({ id: 1, name: "research", userData, source: { image: "browser" } });

    const site = createServer((_, reply) => reply.writeHead(200, { "content-type": "text/html" }).end(PAGE));
    stack.defer(() => site.close().closeAllConnections());
    await once(site.listen(0, "127.0.0.1"), "listening");
    page = await lab.admit(`http://127.0.0.1:${site.address().port}/`);

    const files = fleetFiles(await lab.admit(stack.use(await serveModel()).url), {
      provider: { type: "ssh" },
      npmRegistry: await lab.admit(stack.use(await serveMirror()).url),
      pools: { research: { ...parse(example("yaml")).pools.research, hosts: [`ops@${machine.address}`] } },
    });
    const recipe = JSON5.parse(example("json5"));
    // OpenClaw keeps its browser from addresses that are not public, as the lab's are.
    recipe.browser.ssrfPolicy = { allowedHostnames: [OPERATOR] };
    files["openclaw.json"] = JSON.stringify({ ...JSON.parse(files["openclaw.json"]), ...recipe });
    files[".ssh/known_hosts"] = `${await lab.sh('ssh-keyscan -T 60 "$1"', machine.address)}\n`;
    const env = { CREEL_SSH_KEY: privateKey.reveal(), MODEL_KEY: "a-model-key", CREEL_BACKUP_KEY: "k".repeat(40) };
    ana = stack.use(operator(lab, files, env));
    await ana.must("up");
  });
  afterAll(() => stack.disposeAsync());

  test("the agent reads a page that only a script fills, in Chromium's sandbox", async () => {
    const { reply } = await ana.must("chat", NAME, `Browse <<${page}>>`);
    expect(reply).toContain("The answer is 42");

    const renderer = `/proc/${await machine.console("pgrep -n -u creel -f 'type=rendere[r]'")}`;
    expect(await machine.console(`cat ${renderer}/cgroup`)).toContain("creel-gateway.service");
    expect(await machine.console(`readlink ${renderer}/ns/user`)).not.toBe(
      await machine.console("readlink /proc/1/ns/user"),
    );
  });

  test("a backup fails on a file that only root can read, and succeeds after doctor's cure", async () => {
    await machine.console(`umask 077; echo mine > ${HOME}/state/workspace/notes.md`);
    const { json } = await ana.creel("backup", "create");
    expect(JSON.stringify(json.error)).toMatch(/notes\.md.*creel doctor/);

    const { findings } = await ana.must("doctor");
    const { hint } = findings.find(({ message }) => message.includes("state/workspace/notes.md"));
    await machine.console(hint.split("`")[1]);
    expect((await ana.must("backup", "create")).backups).toHaveLength(1);
  });
});
