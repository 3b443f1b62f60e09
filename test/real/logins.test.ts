import { once } from "node:events";
import { readFileSync, rmSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { PassThrough } from "node:stream";
import { expect, onTestFinished, test } from "vitest";
import { modelConfig } from "../openclaw/instance.ts";
import { startModel } from "../openclaw/model.ts";
import { runCli, skill, testFleet } from "../support/cli.ts";
import { BOT_TOKEN, startTelegram } from "../support/telegram.ts";

const [OWNER, GUEST] = [1001, 1002];
const PASTED = "pasted-token-of-the-test";

/** What the plugin in test/support/login-plugin signs in to. Its second QR code is the one that gets scanned. */
async function startLoginServer() {
  const answers = {
    "/qr": [{ qr: "█▀█ first" }, { qr: "█▄█ second" }, { link: "linked" }],
    "/device": [{ code: "WXYZ-1234" }],
    "/token": [{ token: "token-from-the-device-code" }],
  };
  const server = createServer((request, response) => response.end(JSON.stringify(answers[request.url].shift())));
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

// One test, because each step builds on the last and a gateway takes half a minute to start.
test("pairings, an owner and logins work on a real gateway, and outlast all that is done to it", async () => {
  await using telegram = await startTelegram();
  const model = await startModel();
  onTestFinished(model.close);
  const { models, agents } = modelConfig(model.url);
  delete models.providers.mock.apiKey;
  const config = {
    models,
    agents,
    channels: { telegram: telegram.config({ botToken: "${BOT_TOKEN}" }), pigeon: { url: await startLoginServer() } },
    plugins: { allow: ["telegram"], slots: { memory: "none" } },
  };
  const { ok, creel, write, home, dir, file, env } = await testFleet(
    {
      openclaw: { config: "openclaw.json", plugins: [join(import.meta.dirname, "../support/login-plugin")] },
      secrets: { BOT_TOKEN: { env: "BOT_TOKEN" } },
      deploy: { snapshot: false },
      pools: { web: {} },
    },
    { real: true, env: { BOT_TOKEN }, files: { ...skill("greet"), "openclaw.json": JSON.stringify(config) } },
  );
  const typing = (input, ...args) => {
    const stdin = new PassThrough();
    if (input) stdin.end(input);
    return runCli(["-f", file, ...args], { env, stdin });
  };
  const openclaw = (...args) => creel("exec", "web-1", "--", "openclaw", ...args);
  const codeFor = async (from) => /\b[A-Z2-9]{8}\b/.exec(await telegram.send("Hi", { from }).reply(/pairing/i))[0];
  const states = async () => (await ok("channel", "list")).channels.map(({ id, state }) => `${id} ${state}`).sort();
  const gatewayConfig = () => readFileSync(join(home("acme-web-1"), "state/openclaw.json"), "utf8");
  /** Only an owner may use /send. */
  const ownerCommand = (from) => telegram.send("/send inherit", { from }).reply();
  async function expectLoggedIn() {
    model.requests.length = 0;
    await telegram.send("Ping", { from: GUEST }).reply(/pong/);
    expect(new Set(model.requests.map(({ key }) => key))).toEqual(new Set([`Bearer ${PASTED}`]));
    expect(await ownerCommand(OWNER)).toContain("Send policy set");
  }

  await ok("up");
  const released = gatewayConfig();

  const pasted = await typing(`${PASTED}\n`, "model", "login", "web-1", "mock", "--stdin");
  expect(pasted).toMatchObject({ code: 0, stdout: "Signed acme-web-1 in to mock.\n" });
  const device = await typing("", "model", "login", "web-1", "pigeon");
  expect(device).toMatchObject({ code: 0, stdout: expect.stringMatching(/WXYZ-1234.*Auth profile: pigeon:default/s) });

  expect(await states()).toEqual(["pigeon unlinked", "telegram connected"]);
  const linked = await typing("", "channel", "login", "web-1", "pigeon");
  expect(linked).toMatchObject({ code: 0, stdout: expect.stringMatching(/█▀█ first.*█▄█ second.*Linked pigeon/s) });

  const [guestCode, ownerCode] = [await codeFor(GUEST), await codeFor(OWNER)];
  expect((await ok("channel", "approve", "web-1")).requests).toMatchObject([
    { channel: "telegram", code: guestCode, sender: String(GUEST) },
    { channel: "telegram", code: ownerCode, sender: String(OWNER) },
  ]);
  expect(await ok("channel", "approve", "web-1", guestCode.toLowerCase())).toMatchObject({ owner: false });
  await telegram.send("Ping", { from: GUEST }).reply(/pong/);

  const added = await openclaw("channels", "add", "--channel=telegram", "--account=ops", "--token=2:never-shown");
  expect(added).toMatchObject({ code: 2, stderr: expect.stringContaining('"botToken": "${OPS_BOT_TOKEN}"') });
  expect(added.stdout + added.stderr).not.toContain("never-shown");
  // The program that OpenClaw puts first on the agent's PATH.
  const asAgent = '"$OPENCLAW_STATE_DIR/tmp/agent-cli/openclaw" config set agents.defaults.timeoutSeconds 9';
  const set = await creel("exec", "web-1", "--", asAgent);
  expect(set).toMatchObject({ code: 2, stderr: expect.stringContaining('"timeoutSeconds": 9') });
  expect(gatewayConfig()).toBe(released);

  // This restarts the gateway.
  await ok("channel", "approve", "web-1", ownerCode, "--owner");
  expect(await ownerCommand(GUEST)).not.toContain("Send policy set");
  await expectLoggedIn();

  write(skill("weather"));
  await ok("deploy");
  await ok("rollback");
  rmSync(join(dir, "skills/weather"), { recursive: true });
  const { copy, output } = await ok("repair", "web-1");
  expect(output).toContain("Doctor complete");
  await expectLoggedIn();

  await ok("sleep", "web-1", "--hibernate");
  await ok("wake", "web-1");
  await expectLoggedIn();

  // What the restore must undo.
  await ok("exec", "web-1", "--", 'cd "$OPENCLAW_STATE_DIR" && rm -r creel-owners.json credentials/pigeon');
  const replaced = await typing(
    "another-token",
    "exec",
    "web-1",
    "-i",
    "--",
    "openclaw models auth paste-token --provider mock",
  );
  expect(replaced).toMatchObject({ code: 0, stderr: expect.not.stringContaining("creel:") });
  await ok("backup", "restore", "--backup", copy.backup);
  await expectLoggedIn();
  expect(await states()).toEqual(["pigeon connected", "telegram connected"]);

  expect((await ok("plan")).changes.map(({ action }) => action)).toEqual([]);
  const history = JSON.stringify(await ok("history", "--limit", "100"));
  for (const action of ["model-login", "channel-login", "approve-sender", "add-owner", "repair"]) {
    expect(history).toContain(`"${action}"`);
  }
  expect(history).not.toContain(PASTED);
}, 1_800_000);
