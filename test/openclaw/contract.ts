import { existsSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, beforeEach, expect, onTestFailed, onTestFinished, test } from "vitest";
import { STAMP_SKILL } from "../../src/launcher/stamp.ts";
import { type Gateway, SMOKE_CONVERSATION } from "../../src/openclaw/gateway.ts";
import { isLockout } from "../../src/openclaw/lockout.ts";
import { addDays, dayOf, LIMITS_FILE } from "../../src/plugin/spend.ts";
import { DAY } from "../../src/support/clock.ts";
import { Secret } from "../../src/support/secret.ts";
import { FAULTY_PLUGIN } from "../support/faulty-plugin.ts";
import { skillText } from "../support/release.ts";
import { BOT_TOKEN, NEXT_BOT_TOKEN, startTelegram } from "../support/telegram.ts";
import { tempDir, writeFiles } from "../support/temp.ts";
import { localInstance, modelConfig, signal, until } from "./instance.ts";
import { startModel } from "./model.ts";

const NEEDS =
  "metadata:\n  openclaw:\n    requires:\n      bins: [no-such-program]\n      env:\n        - NO_SUCH_KEY\n";

/**
 * What Creel relies on in a gateway, real or stand-in. The tests share one boot and run in order.
 * `install` gives the folder of runtimes. `more` adds tests that run while the gateway is up.
 */
export function gatewayContract(install, more = () => {}) {
  let model: Awaited<ReturnType<typeof startModel>>;
  let instance: Awaited<ReturnType<typeof localInstance>>;
  let gateway: Gateway;
  let telegram: Awaited<ReturnType<typeof startTelegram>>;
  let config: object;
  let lastTurn: Awaited<ReturnType<typeof heldTurn>>;

  const chat = (message, conversation, limit = signal) => gateway.chat({ message, conversation }, limit);
  const skill = async (name) => (await gateway.skills(signal)).skills.find((skill) => skill.name === name);
  const activate = (files = {}) =>
    instance.activate({ config, files: { ...FAULTY_PLUGIN, ...files }, plugins: ["faulty"] });
  const switchTo = async (files) => {
    const release = await activate(files);
    await until(async () => (await gateway.skills(signal)).release === release);
  };
  const idle = () => until(async () => (await gateway.activeWork(signal)) === 0);
  const channelIs = (state) => until(async () => (await gateway.channels(signal))[0].state === state);
  const useBotToken = (botToken) => {
    instance.writeSecrets("first-token", "first-key", botToken);
    return gateway.reloadSecrets(instance.token, signal);
  };

  /** Starts a turn that the model holds until `finish` is called. */
  async function heldTurn(conversation) {
    const [{ promise, resolve }, asked] = [Promise.withResolvers(), model.requests.length];
    model.behaviour = () => promise;
    const reply = chat("Take your time", conversation);
    await until(async () => model.requests.length > asked);
    return {
      finish() {
        resolve();
        return reply;
      },
    };
  }

  beforeAll(async () => {
    model = await startModel();
    instance = await localInstance(await install());
    gateway = instance.gateway;
    telegram = await startTelegram({ tokens: [BOT_TOKEN, NEXT_BOT_TOKEN] });
    config = {
      ...modelConfig(model.url, { input: 100, output: 500, cacheRead: 0, cacheWrite: 0 }),
      channels: { telegram: telegram.config({ botToken: "${BOT_TOKEN}" }) },
      plugins: { allow: ["creel", "telegram"], slots: { memory: "none" } },
    };
    instance.writeSecrets("first-token", "first-key");
    await activate();
  });
  beforeEach(() => {
    [model.behaviour, model.usage] = [undefined, undefined];
    onTestFailed(() => console.log(instance.log.slice(-3000)));
  });
  afterAll(async () => {
    model?.close();
    await instance?.remove();
    await telegram?.close();
  });

  test("is not ready until it listens", async () => {
    expect(await gateway.readiness(signal)).toEqual({ ready: false, reason: "the gateway is not listening" });
    await expect(gateway.skills(signal)).rejects.toMatchObject({ code: "gateway_down" });
    await instance.start();
    expect(await gateway.readiness(signal)).toEqual({ ready: true });
  });

  test("names the plugin that failed to register, and no other", async () => {
    expect(await gateway.pluginFailures(signal)).toEqual([
      { id: "faulty", problem: expect.stringContaining("no luck") },
    ]);
  });

  test("finds a chat service unreachable only by a probe, which it spares a connection that shows life", async () => {
    await channelIs("connected");
    const probes = () => telegram.calls.filter(({ method }) => method === "getMe").length;
    const before = probes();
    expect(await gateway.pollChannels(signal)).toEqual([{ id: "telegram", account: "default", state: "connected" }]);
    expect(probes()).toBe(before);

    await telegram.refuse();
    expect(await gateway.channels(signal)).toMatchObject([
      { state: "down", detail: expect.stringContaining("failed") },
    ]);
    expect((await instance.rpc("channels.status")).channelAccounts.telegram).toMatchObject([{ connected: true }]);
    await telegram.recover();
    await channelIs("connected");
  });

  test("restarts a channel with its new token on a reload, and stays ready while /readyz fails for it", async () => {
    await useBotToken("7000000001:a-token-that-telegram-refuses");
    await until(async () => (await gateway.get("/readyz", signal)).status === 503);
    expect(await gateway.channels(signal)).toMatchObject([{ state: "down", final: true }]);
    expect(await gateway.readiness(signal)).toEqual({ ready: true });

    for (const botToken of [NEXT_BOT_TOKEN, BOT_TOKEN]) {
      await useBotToken(botToken);
      await channelIs("connected");
      expect(telegram.calls.findLast(({ method }) => method === "getUpdates").token).toBe(botToken);
    }
  });

  test("gives 404 for an unknown path that a browser would get a page for", async () => {
    const page = await fetch(`${instance.url}/skills/nope`);
    expect([page.status, page.headers.get("content-type")]).toEqual([200, expect.stringContaining("text/html")]);
    expect(await gateway.get("/skills/nope é", signal)).toMatchObject({ status: 404 });
    expect(await gateway.get("/v1/models", signal)).toMatchObject({
      status: 200,
      contentType: expect.stringContaining("json"),
    });
  });

  test("refuses a proxy that it was not told of", async () => {
    const through = (path) => fetch(instance.url + path, { headers: { "x-forwarded-for": "192.0.2.1" } });
    expect([(await through("/readyz")).status, (await through("/healthz")).status]).toEqual([403, 200]);
  });

  test("follows the release's skills without a restart, and tells them from their namesakes", async () => {
    expect(await skill("weather")).toMatchObject({ fromRelease: false });
    const files = {
      "skills/weather/SKILL.md": skillText("weather"),
      "skills/needy/SKILL.md": skillText("needy", NEEDS),
    };
    await switchTo(files);
    expect(await skill("weather")).toMatchObject({ fromRelease: true, eligible: true, missing: [] });
    expect(await skill("needy")).toMatchObject({
      eligible: false,
      missing: [
        "the program `no-such-program`, which is not installed",
        "the environment variable `NO_SUCH_KEY`, which is not set",
      ],
    });

    writeFiles(instance.home, { "state/workspace/skills/weather/SKILL.md": skillText("weather") });
    await until(async () => !(await skill("weather")).fromRelease);
    expect((await skill("weather")).source).toContain("workspace/skills/weather");
  });

  test("shows a conversation's next turn the new skills, and never the stamp", async () => {
    const prompt = () => chat("Hello", `${SMOKE_CONVERSATION}-0`).then(() => JSON.stringify(model.requests.at(-1)));
    expect(await prompt()).not.toContain("tide-tables");
    await switchTo({ "skills/tide-tables/SKILL.md": skillText("tide-tables") });
    const after = await prompt();
    expect(after).toContain("tide-tables");
    expect(after).not.toContain(STAMP_SKILL);
  });

  test("does not count a smoke test as activity", async () => {
    expect(await chat("Say pong", `${SMOKE_CONVERSATION}-1`)).toBe("pong");
    await idle();
    const signals = await gateway.signals(signal);
    expect(signals).toMatchObject({ inFlight: 0, lastMinute: { outcomes: 0 } });
    expect(signals.countingForMs).toBeGreaterThan(0);
    expect(signals.idleForMs).toBeUndefined();
    expect((await fetch(`${instance.url}/api/creel/signals`)).status).toBe(401);
  });

  more(() => ({ instance, model, idle }));

  test("counts a turn's tokens and cost as its transcripts do, and calls no model while paused", async () => {
    const day = (offset) => addDays(dayOf(Date.now(), "UTC"), offset);
    model.usage = { prompt_tokens: 1000, completion_tokens: 200, total_tokens: 1200 };
    await chat("Hello", `${SMOKE_CONVERSATION}-spend`);
    const spent = { tokens: 1200, cost: expect.closeTo(0.2), unpriced: [] };
    expect(await gateway.usage(signal)).toMatchObject({ counts: [spent], paused: false });
    // OpenClaw repeats its last answer for a range.
    let asked = 0;
    const transcripts = () => gateway.transcriptUsage({ from: day(-++asked), to: day(1), timezone: "UTC" }, signal);
    await expect.poll(transcripts, { timeout: 120_000, interval: 500 }).toMatchObject({ counts: [spent] });

    const limit = (limits) => writeFiles(instance.home, { [LIMITS_FILE]: JSON.stringify({ format: 1, ...limits }) });
    onTestFinished(() => limit({}));
    limit({ timezone: "UTC", pausedUntil: Date.now() + DAY });
    const calls = model.requests.length;
    await expect(chat("Hello again", "spender")).rejects.toMatchObject({ code: "model_paused" });
    expect(model.requests).toHaveLength(calls);
    expect(await gateway.signals(signal)).toMatchObject({ inFlight: 0 });
  });

  test("counts a turn that retries a failing model once, and lets the caller give up on it", async () => {
    const [caller, asked] = [new AbortController(), model.requests.length];
    model.behaviour = () => (model.requests.length === asked + 1 ? 500 : new Promise(() => {}));
    const turn = chat("Hello", "outage", caller.signal).catch((error) => error);
    await until(async () => model.requests.length > asked + 1);
    await until(async () => (await gateway.signals(signal)).lastMinute.errorRate > 0);
    expect(await gateway.signals(signal)).toMatchObject({ inFlight: 1, idleForMs: 0 });
    expect(await gateway.readiness(signal)).toEqual({ ready: true });

    caller.abort(new Error("enough"));
    expect(await turn).toBe(caller.signal.reason);
    await until(async () => (await gateway.signals(signal)).inFlight === 0);
  });

  test("keeps conversations apart, and measures the turns", async () => {
    await chat("My boat is the Kittiwake ⛵", "ann");
    await chat("What is my boat?", "ann");
    expect(model.requests.at(-1).body).toContain("Kittiwake ⛵");
    await chat("What is my boat?", "bob");
    expect(model.requests.at(-1).body).not.toContain("Kittiwake");
    await idle();
    const signals = await gateway.signals(signal);
    expect(signals.lastMinute.responseTimeMs).toBeGreaterThan(0);
    expect(signals.idleForMs).toBeLessThan(signals.countingForMs);
  });

  test.each([
    [400, /acme-1 failed the turn with status 400: .*the model says no/],
    ["silent", /acme-1 failed the turn/],
  ])("throws when the model's answer is %s", async (behaviour, message) => {
    model.behaviour = () => behaviour;
    const error = await chat("Hello", `failing-${behaviour}`).catch((error) => error);
    expect(error).toMatchObject({ code: "turn_failed", message: expect.stringMatching(message) });
  });

  test("stays ready while a lost workspace fails every turn", async () => {
    const [workspace, aside] = [join(instance.home, "state/workspace"), join(instance.home, "aside")];
    renameSync(workspace, aside);
    await expect(chat("Hello", "ann")).rejects.toMatchObject({ code: "turn_failed" });
    expect(await gateway.readiness(signal)).toEqual({ ready: true });
    renameSync(aside, workspace);
    expect(await chat("Hello", "ann")).toBe("pong");
  });

  test("gives the time of the agent's own next job, and not of OpenClaw's", async () => {
    expect((await instance.rpc("cron.list")).jobs.length).toBeGreaterThan(0);
    expect(await gateway.nextJobAt(signal)).toBeUndefined();
    const now = Date.now();
    await addJob(instance, now + 20 * DAY, { enabled: false });
    await addJob(instance, now + 40 * DAY);
    await addJob(instance, now + 30 * DAY);
    expect(await gateway.nextJobAt(signal)).toBe(now + 30 * DAY);
  });

  test("suspends only when idle, renews the lease and resumes", async () => {
    const turn = await heldTurn("ann");
    expect(await gateway.activeWork(signal)).toBeGreaterThan(0);
    const busy = await gateway.suspend("sleep-1", signal);
    expect([busy.ready, busy.blockers.length > 0]).toEqual([false, true]);
    expect(await turn.finish()).toBe("pong");

    const { lease, expiresAt } = await until(() => gateway.suspend("sleep-1", signal).then((s) => s.ready && s));
    await expect(chat("Hello", "ann")).rejects.toThrow("503");
    await expect(gateway.signals(signal)).rejects.toMatchObject({ code: "gateway_unavailable" });
    await expect(gateway.nextJobAt(signal)).rejects.toMatchObject({ code: "gateway_unavailable" });
    expect(await gateway.readiness(signal)).toEqual({ ready: false, reason: "the gateway reports gateway-draining" });
    expect(await gateway.suspend("sleep-2", signal)).toMatchObject({
      ready: false,
      blockers: [expect.stringContaining("someone else")],
    });
    const renewed = await gateway.suspend("sleep-1", signal);
    expect([renewed.lease, renewed.expiresAt > expiresAt]).toEqual([lease, true]);

    await gateway.resume(lease, signal);
    await gateway.resume(lease, signal);
    expect(await chat("Hello", "ann")).toBe("pong");
  });

  test("takes new secrets on a reload that the old token asks for", async () => {
    const old = instance.token;
    instance.writeSecrets("second-token", "second-key");
    expect([await gateway.accepts(old, signal), await gateway.accepts(instance.token, signal)]).toEqual([true, false]);
    await expect(chat("Hello", "ann")).rejects.toMatchObject({ code: "gateway_unauthorized" });

    await gateway.reloadSecrets(old, signal);
    expect([await gateway.accepts(old, signal), await gateway.accepts(instance.token, signal)]).toEqual([false, true]);
    await chat("Hello", "ann");
    expect(model.requests.at(-1).key).toBe("Bearer second-key");
  });

  test("keeps its secrets when the file is damaged", async () => {
    writeFileSync(join(instance.home, "secrets.json"), "{");
    await expect(gateway.reloadSecrets(instance.token, signal)).rejects.toThrow("refused secrets.reload");
    expect(await gateway.accepts(new Secret("second-token"), signal)).toBe(true);
    instance.writeSecrets("second-token", "second-key");
  });

  test("stops calling a model that refused its key, also after a reload, and says so only in its log", async () => {
    // No turn can start after this test, and the next one needs a running one.
    lastTurn = await heldTurn("ann");
    const failure = () => chat("Hello", "refused").catch(({ message }) => message);
    const lockedOut = async (message) => isLockout(message, instance.log.split("\n").slice(-40));
    model.behaviour = () => 401;
    const refusal = await failure();

    model.behaviour = undefined;
    instance.writeSecrets("second-token", "third-key");
    await gateway.reloadSecrets(instance.token, signal);
    const next = await failure();
    await expect.poll(() => lockedOut(next), { timeout: 10_000 }).toBe(true);
    expect(await lockedOut(refusal)).toBe(false);
  });

  test("finishes a running turn on SIGTERM, and takes no new one", async () => {
    const exited = instance.stop();
    await until(async () => !(await gateway.readiness(signal)).ready);
    await expect(chat("Hello", "bob")).rejects.toThrow("503");
    expect([await lastTurn.finish(), await exited]).toEqual(["pong", 0]);
  });

  test("restores a backup into a fresh folder", () => {
    const [archive, target] = [join(tempDir(), "state.tar.gz"), tempDir()];
    writeFiles(instance.home, {
      "state/workspace/MEMORY.md": "Kittiwake",
      "state/tools/a": "",
      "state/workspace/a.tmp": "",
    });
    const made = JSON.parse(instance.openclaw("backup", "create", "--output", archive, "--verify", "--json").stdout);
    expect(made).toMatchObject({ archivePath: archive, verified: true });
    expect(instance.openclaw("backup", "restore", archive, "--target", target).status).toBe(0);
    const { archivePath } = made.assets.find(({ kind }) => kind === "state");
    expect(readFileSync(join(target, archivePath, "workspace/MEMORY.md"), "utf8")).toBe("Kittiwake");
    expect(["tools/a", "workspace/a.tmp"].filter((path) => existsSync(join(target, archivePath, path)))).toEqual([]);
  });

  test("names an unknown config key, and exits 78 rather than run with it", async () => {
    await instance.activate({ config: { ...config, bogus: true } });
    const { status, stdout } = instance.openclaw("config", "validate", "--json");
    expect([status, JSON.parse(stdout).issues[0].message]).toEqual([1, 'Unrecognized key: "bogus"']);
    expect(await instance.launch()).toBe(78);
    expect(instance.openclaw("--version").stdout).toMatch(/^OpenClaw 2026\.9\.6 /);
  });
}

export function addJob(instance, at, more = {}) {
  return instance.rpc("cron.add", {
    name: `Job at ${at}`,
    schedule: { kind: "at", at: new Date(at).toISOString() },
    sessionTarget: "isolated",
    wakeMode: "now",
    payload: { kind: "agentTurn", message: "Check the pots" },
    delivery: { mode: "none" },
    ...more,
  });
}
