import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:http";
import { join } from "node:path";
import { chromium } from "playwright-core";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { serveHttp } from "../../src/controller/http/server.ts";
import { running, scriptedController, soon } from "../controller/http/scripted.ts";
import { showcase } from "../controller/http/showcase.ts";
import { runCli, skill, testFleet } from "../support/cli.ts";
import { freePort } from "../support/port.ts";
import { lacks } from "../support/requires.ts";

const QUIET = ["gpu", "quic", "background-networking", "component-update", "sync"].map((what) => `--disable-${what}`);
const MARKUP = '<img src="x" onerror="document.title=1"><script>document.title=1</script>';

describe.skipIf(lacks("chromium"))("the dashboard", () => {
  let browser = null;
  beforeAll(async () => {
    const executablePath = execFileSync("sh", ["-c", "command -v chromium"], { encoding: "utf8" }).trim();
    // No name resolves, so the browser reaches nothing but these tests' servers.
    const args = [...QUIET, "--no-first-run", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"];
    browser = await chromium.launch({ executablePath, args });
  });
  afterAll(() => browser?.close());

  /** Signs in by keyboard. Every test also insists on no script error, no outside request and no token in a URL. */
  async function visit(url, token, options = {}) {
    const page = await browser.newPage({ viewport: { width: 1440, height: 960 }, timezoneId: "UTC", ...options });
    page.setDefaultTimeout(120_000);
    const faults = [];
    page.on("pageerror", (error) => faults.push(error.message));
    page.on("console", (line) => /Content Security|Trusted/i.test(line.text()) && faults.push(line.text()));
    page.on(
      "request",
      (sent) => (!sent.url().startsWith(url) || sent.url().includes(token)) && faults.push(sent.url()),
    );
    onTestFinished(async () => {
      await page.close();
      expect(faults).toEqual([]);
    });
    await page.goto(url);
    await page.getByLabel("Token").fill(token);
    await page.keyboard.press("Enter");
    const region = (name) => page.getByRole("region", { name });
    const button = (name) => page.getByRole("button", { name, exact: true });
    return { page, region, button, text: (name) => soon(() => region(name).innerText()) };
  }

  it("sleeps, wakes, rolls back and approves on a real controller, each only once it is confirmed", async () => {
    const listen = await freePort();
    const fleet = await testFleet({
      controller: { listen, interval: "1s" },
      pools: { web: { instances: 1 } },
      access: { grants: [{ to: { token: "helper" }, pools: "web", actions: "snapshot", approval: true }] },
    });
    const instance = async () => (await fleet.ok("status")).instances[0];
    await fleet.ok("up");
    const { release: first } = await instance();
    fleet.write(skill("greet", { body: "Do it better." }));
    await fleet.ok("deploy", "--no-snapshot");
    const { token } = await fleet.ok("token", "create", "ada", "--scope", "operator");
    const { token: agent } = await fleet.ok("token", "create", "helper", "--scope", "agent");
    const stop = new AbortController();
    const serving = runCli(["-f", fleet.file, "serve"], { env: fleet.env, signal: stop.signal });
    onTestFinished(async () => {
      stop.abort();
      await serving;
    });
    const url = `http://127.0.0.1:${listen}`;
    await soon(() => fetch(`${url}/readyz`).then(({ ok }) => ok)).toBe(true);
    const { page, button, text } = await visit(url, token);

    await button("Logs of acme-web-1").click();
    await soon(() => page.getByRole("log").innerText()).toContain("ready on port");
    await page.keyboard.press("Escape");

    // Enter twice is Cancel, and focus comes back.
    await button("Put acme-web-1 to sleep").press("Enter");
    await page.keyboard.press("Enter");
    expect((await fleet.ok("task", "list")).tasks).toEqual([]);
    for (const key of ["Enter", "Tab", "Enter"]) await page.keyboard.press(key);
    await button("Wake acme-web-1").click();
    expect((await instance()).state).toBe("asleep");
    await button("Wake").click();
    await text("Tasks").toContain("acme-web-1 is now awake");

    await button("Roll back web").click();
    await soon(() => page.getByRole("dialog").innerText()).toContain(
      `1 instance to release ${first}. The agents keep their memory.`,
    );
    await button("Roll back").click();
    await text("Tasks").toContain(`is back on release ${first}`);
    expect(await instance()).toMatchObject({ release: first, healthy: true });

    const body = JSON.stringify({ action: "snapshot", instance: "acme-web-1", reason: MARKUP });
    await fetch(`${url}/v1/tasks`, { method: "POST", headers: { authorization: `Bearer ${agent}` }, body });
    await text("Waiting for approval").toContain(MARKUP);
    await button("Approve: snapshot acme-web-1").click();
    await button("Approve").click();
    await text("Tasks").toContain("has snapshot");
    expect((await fleet.ok("task", "list")).tasks[0]).toMatchObject({ caller: "helper", approvedBy: "ada" });
  });

  it("keeps a thousand instances navigable, and a refresh from disturbing the keyboard", async () => {
    const rig = await scriptedController({ pools: { web: { instances: 1000 } } });
    const instances = Array.from({ length: 1000 }, (_, n) => running(`acme-web-${n + 1}`));
    await rig.show(instances);
    await rig.open(serveHttp);
    const { page, button, text } = await visit(rig.url, await rig.token("ada", "operator"));
    await button("Next").click();
    await text("Instances").toContain("26–50 of 1000");
    expect(await page.locator("tbody tr").count()).toBe(25);

    await page.keyboard.press("/");
    await page.keyboard.type("web-9");
    await rig.show(instances.with(998, { ...instances[998], readiness: { ready: false, reason: "it is draining" } }));
    await soon(() => page.locator("tbody tr").first().innerText()).toMatch(/acme-web-999\s+it is draining\s+unhealthy/);
    await page.keyboard.type("87");
    expect(await page.locator("tbody th").allInnerTexts()).toEqual(["acme-web-987"]);
  });

  it("shows each channel's state, and lists a degraded instance first", async () => {
    const rig = await scriptedController({ pools: { web: { instances: 3 } } });
    const channel = (id, state, more = {}) => ({ id, account: "default", state, ...more });
    await rig.show([
      { ...running("acme-web-1"), channels: [channel("telegram", "connected"), channel("slack", "connecting")] },
      {
        ...running("acme-web-2"),
        channels: [channel("telegram", "down", { account: "sales", detail: "Unauthorized" })],
      },
      { ...running("acme-web-3"), channels: [channel("whatsapp", "unlinked")] },
    ]);
    await rig.open(serveHttp);
    const { page } = await visit(rig.url, await rig.token("ada", "read"));
    await soon(() => page.locator("tbody tr").allInnerTexts()).toEqual([
      expect.stringMatching(/acme-web-2\s+telegram\/sales is down: Unauthorized\s+degraded\s+telegram\/sales down/),
      expect.stringMatching(/acme-web-3.*degraded\s+whatsapp unlinked/s),
      expect.stringMatching(/acme-web-1\s+healthy\s+telegram connected\s+slack connecting/),
    ]);
  });

  it("shows the fleet's words as text, offers a reader no action, and signs out a revoked token", async () => {
    const rig = await scriptedController(
      { pools: { web: {} } },
      { hosts: () => ({ service: { tail: async () => [MARKUP] } }) },
    );
    rig.controller.leads = false;
    await rig.show([{ ...running("acme-web-1"), name: `web-1 ${MARKUP}` }], { outage: { since: 0, message: MARKUP } });
    await rig.controller.world.store.record({
      at: 1,
      actor: MARKUP,
      action: "a",
      target: "t",
      reason: MARKUP,
      outcome: "held",
    });
    await rig.open(serveHttp);
    const { page, text, button } = await visit(rig.url, await rig.token("viewer", "read"));
    await text("Instances").toContain(MARKUP);
    await text("Recent decisions").toContain(MARKUP);
    expect(await page.getByRole("status").innerText()).toMatch(/<script>.*does not lead/s);
    expect(await page.getByRole("button").allInnerTexts()).toEqual(["Sign out", "Logs"]);
    await button(`Logs of web-1 ${MARKUP}`).click();
    await soon(() => page.getByRole("log").innerText()).toBe(MARKUP);
    expect([await page.title(), await page.locator("img").count()]).toEqual(["acme · Creel", 1]);

    await rig.tokens.revoke("viewer");
    await page.getByLabel("Token").waitFor();
    expect(await page.locator("body").innerText()).not.toContain("web-1");
    expect(await page.evaluate(() => sessionStorage.length)).toBe(0);
  });

  it("lets another site neither act nor frame it", async () => {
    const rig = await scriptedController({ pools: { web: {} } });
    await rig.show([running("acme-web-1")]);
    await rig.open(serveHttp);
    const token = await rig.token("ada", "operator");
    const context = await browser.newContext();
    onTestFinished(() => context.close());
    const page = await context.newPage();
    await page.goto(rig.url);
    await page.getByLabel("Token").fill(token);
    await page.keyboard.press("Enter");
    await page.getByText("acme-web-1").waitFor();

    const other = createServer((_, reply) =>
      reply.setHeader("content-type", "text/html").end(`<iframe src="${rig.url}">`),
    );
    await once(other.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => void other.close());
    await page.goto(`http://127.0.0.1:${other.address().port}`);
    expect(await page.frames()[1].title()).not.toContain("Creel");
    const sent = await page.evaluate(async (url) => {
      const request = { method: "POST", body: '{"action":"sleep","instance":"acme-web-1","reason":"x"}' };
      await fetch(url, { ...request, mode: "no-cors", credentials: "include" }).catch(() => {});
      return fetch(url, { ...request, headers: { authorization: "Bearer x" } }).then(
        () => "sent",
        () => "blocked",
      );
    }, `${rig.url}/v1/tasks`);
    expect(sent).toBe("blocked");
    const listed = await fetch(`${rig.url}/v1/tasks`, { headers: { authorization: `Bearer ${token}` } });
    expect(await listed.json()).toEqual({ tasks: [] });
  });

  // With SCREENSHOTS=DIR, this also saves what it saw. docs/dashboard.png is the light one.
  it.each([
    ["light", 1440, "rgb(245, 246, 248)"],
    ["dark", 1440, "rgb(14, 17, 22)"],
    ["light", 400, "rgb(245, 246, 248)"],
  ])("draws a busy fleet in %s at %i pixels", async (colorScheme, width, background) => {
    const rig = await showcase();
    const options = { colorScheme, viewport: { width, height: 1000 } };
    const { page, text } = await visit(rig.url, await rig.token("ops", "operator"), options);
    await text("Rollouts").toContain("2 of 5 done");
    await text("Pools").toMatch(/Turns a minute\s+\d+/);
    expect(await page.locator("path.line").first().getAttribute("d")).toMatch(/^M(?!.*NaN)(.*?L){50}/);
    await text("Model spend").toMatch(/Estimates.*acme-support-1\s+\$\d\.\d\d of \$5\.00/s);
    const heights = await page.locator("rect.bar").evaluateAll((bars) => bars.map((bar) => bar.getBBox().height));
    expect(heights.filter((height) => height > 0)).toHaveLength(30);
    expect(await page.getByLabel("Budget used").getAttribute("max")).toBe("200");
    expect(await page.evaluate(() => getComputedStyle(document.body).backgroundColor)).toBe(background);
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBeLessThanOrEqual(width);
    const { SCREENSHOTS: dir } = process.env;
    if (dir) await page.screenshot({ path: join(dir, `${colorScheme}-${width}.png`), fullPage: true });
  });
});
