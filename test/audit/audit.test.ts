import { chmodSync } from "node:fs";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { expect, test } from "vitest";
import { audit } from "../../src/audit/audit.ts";
import { channelFindings } from "../../src/audit/channel-checks.ts";
import { fleetFindings } from "../../src/audit/fleet-checks.ts";
import { MINUTE } from "../../src/support/clock.ts";
import { fleet, load } from "../config/fixtures.ts";
import { runJob, serve } from "../support/sim/controller.ts";
import { failureOf, machinesOf, running, sleep } from "../support/sim/fleets.ts";

const OPEN = { checkId: "channels.telegram.dm.open", severity: "critical", title: "Telegram DMs are open", detail: "" };
const reporting =
  (...findings) =>
  () =>
    `a plugin's line\n${JSON.stringify({ findings }, undefined, 2)}\n`;
const brief = ({ findings }) => findings.map(({ instance, severity, id }) => `${instance} ${severity} ${id}`);

/** An audit looks at real files, and simulated time must not run on while it waits for them. */
async function passHour({ clock }) {
  const isReading = () => process.getActiveResourcesInfo().includes("FSReqPromise");
  for (let minute = 0; minute < 60; minute++) {
    await clock.sleep(MINUTE);
    await clock.hold(
      (async () => {
        while (isReading()) await setTimeout(1);
      })(),
    );
  }
}

test("every instance is accounted for, gravest first, and none is woken or passes for clean unaudited", async () => {
  const sim = await running({ instances: 5 });
  sim.settings.pools.web.instances = 6;
  await sim.run(sleep("web-1"));
  sim.machine("web-2").prints = reporting({ ...OPEN, title: "two\nlines, and model-key-1" });
  sim.machine("web-3").prints = reporting();
  sim.machine("web-3").editSkill("greet", "mine");
  sim.machine("web-4").prints = () => "{}";
  sim.machine("web-5").unreachable = true;
  const found = await sim.run((op) => audit(op));
  expect(brief(found)).toEqual([
    "acme-web-2 critical channels.telegram.dm.open",
    "acme-web-4 critical creel.audit_failed",
    "acme-web-5 critical creel.audit_failed",
    "acme-web-3 warn creel.release_edited",
    "acme-web-1 info creel.not_audited",
    "acme-web-6 info creel.not_audited",
  ]);
  expect([found.findings[0].title, sim.server("web-1").phase.status]).toEqual(["two lines, and [redacted]", "stopped"]);
  expect(brief(await sim.run((op) => audit(op, { instance: "web-3" })))).toHaveLength(1);
  expect((await failureOf(sim.run((op) => audit(op, { instance: "web-9" })))).code).toBe("unknown_instance");
});

test("a scheduled audit is quiet until it finds something critical", async () => {
  const schedule = { hourly: { cron: "30 * * * *", job: "audit" } };
  const sim = await running({}, { schedule, controller: { interval: "5m" } });
  for (const machine of machinesOf(sim)) machine.prints = reporting({ ...OPEN, severity: "warn" });
  const { lines, history } = await serve(sim);
  await passHour(sim);
  sim.machine("web-2").prints = reporting(OPEN);
  await passHour(sim);
  expect((await history({ action: "run" })).map(({ outcome }) => outcome)).toEqual(["done", "failed"]);
  expect(lines.flatMap(({ alert, msg }) => (alert ? msg : []))).toEqual([
    "Could not pass the audit hourly: 1 critical finding: Telegram DMs are open (acme-web-2).",
  ]);
  expect(await failureOf(runJob(sim, "hourly"))).toMatchObject({ code: "critical_findings", exitCode: 1 });
});

test.each([
  [{ telegram: { dmPolicy: "open", allowFrom: ["*"] } }, ["telegram"]],
  [{ telegram: { dmPolicy: "allowlist", allowFrom: ["1", "*"] } }, ["telegram"]],
  [
    { telegram: { accounts: { a: {}, b: { dmPolicy: "open" } } }, slack: { dm: { policy: "open" } } },
    ["telegram", "slack"],
  ],
  [{ telegram: {}, slack: { dmPolicy: "allowlist", allowFrom: ["1"] } }, []],
  [{ telegram: { dmPolicy: "open", enabled: false }, slack: { dmPolicy: "disabled", allowFrom: ["*"] } }, []],
])("of the channels %j, %j are open to anyone, until that is accepted", (channels, open) => {
  const ids = open.map((channel) => `channels.${channel}.dm.open`);
  expect(channelFindings({ channels }).map(({ id }) => id)).toEqual(ids);
  const security = { audit: { suppressions: ids.map((checkId) => ({ checkId })) } };
  expect(channelFindings({ channels, security })).toEqual([]);
});

test.each([
  [fleet("", "provider: { type: hetzner }"), 0o600, ["creel.ssh_open"]],
  [fleet("", 'provider: { type: hetzner }\nfirewall: { ssh: [203.0.113.7, "::/0"] }'), 0o600, ["creel.ssh_open"]],
  [fleet("", "provider: { type: hetzner }\nfirewall: { ssh: 203.0.113.0/24 }"), 0o600, []],
  [fleet(), 0o644, ["creel.env_readable"]],
  [fleet("", "controller: { listen: 0.0.0.0:7420, allowPlainHttp: true }"), 0o600, ["creel.plain_http"]],
  [fleet("loadBalancer: { name: front, allowPlainHttp: true }"), 0o640, ["creel.plain_http"]],
])("%j with an .env of mode %i draws %j", async (yaml, mode, ids) => {
  const { config, dir } = await load(yaml, { ".env": "" });
  chmodSync(join(dir, ".env"), mode);
  const provider = { shared: config.provider.type === "hetzner" };
  expect((await fleetFindings({ config, provider })).map(({ id }) => id)).toEqual(ids);
});
