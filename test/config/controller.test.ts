import { join } from "node:path";
import { expect, test } from "vitest";
import { fleet, load, refusal, sshFleet } from "./fixtures.ts";

const firstPool = async (pool, more = "") => (await load(fleet(pool, more))).config.pools[0];
const job = (keys, pool = "") => fleet(pool, `schedule: { j: { cron: "0 3 * * *", ${keys} } }`);
const grant = (keys, more = "") => fleet("", `access: { grants: [{ ${keys} }]${more} }`);
const onSsh = (more) => `${sshFleet("a.example")}${more}`;

test("autoscale and idle get their defaults, and an autoscaled pool starts at its min", async () => {
  expect(await firstPool("autoscale: { min: 2, max: 4 }, idle: {}")).toMatchObject({
    instances: ["acme-a-1", "acme-a-2"],
    autoscale: { messagesPerMinute: 100, responseTime: 2000, stableFor: 300_000, cooldown: 60_000 },
    idle: { after: 7_200_000, action: "stop" },
  });
});

test.each(["off", "OFF", "false", "no"])("%s switches a threshold off", async (word) => {
  const pool = await firstPool(`autoscale: { max: 2, messagesPerMinute: ${word} }, remedies: { disk: ${word} }`);
  expect([pool.autoscale.messagesPerMinute, pool.remedies.disk]).toEqual(["off", "off"]);
});

test("a pool's remedies merge over the fleet's", async () => {
  const { remedies } = await firstPool(
    "remedies: { disk: 90% }",
    "remedies: { disk: 70%, attempts: 1, resizeTo: Big }",
  );
  expect(remedies).toEqual({ restart: true, errorRate: 0.5, attempts: 1, disk: 0.9, resizeTo: "big" });
});

test.each([
  ["8080", "127.0.0.1"],
  ["localhost:8080", "127.0.0.1"],
  ['"[::1]:8080"', "::1"],
  ["0.0.0.0:8080, allowPlainHttp: true", "0.0.0.0"],
])("listen: %s", async (written, host) => {
  expect((await firstPool(`frontDoor: { listen: ${written} }`)).frontDoor.listen).toEqual({ host, port: 8080 });
});

test("webhooks get a scheme that fits their header, and paths become absolute", async () => {
  const hooks = "[{ path: /a, secret: S }, { path: /b, secret: S, header: X-Key }]";
  const door = `frontDoor: { listen: "0.0.0.0:443", tls: { cert: c.pem, key: k.pem }, webhooks: ${hooks} }`;
  const { config, dir } = await load(fleet(door, "secrets: { S: { env: S } }\nalerts: { webhook: { file: url } }"));
  expect(config.alerts.webhook).toEqual({ file: join(dir, "url") });
  expect(config.pools[0].frontDoor).toMatchObject({
    tls: { cert: join(dir, "c.pem"), key: join(dir, "k.pem") },
    webhooks: [
      { header: "authorization", scheme: "bearer" },
      { header: "x-key", scheme: "plain" },
    ],
  });
});

// Each has one fault, and must get one line: no echo of it from another rule.
test.each([
  [fleet("autoscale: { min: 1 }"), "autoscale.max  This key is required"],
  [fleet("autoscale: { min: 2, max: 1 }"), "autoscale.max  max (1) is below min (2). Raise max or lower min."],
  [fleet("instances: 5, autoscale: { max: 3 }"), "instances  The starting count (5) is outside"],
  [fleet("instances: [x], autoscale: { max: 3 }"), "Named instances cannot"],
  [fleet("autoscale: { min: 0, max: 3 }"), "add a frontDoor"],
  [fleet("autoscale: { max: 3, messagesPerMinute: off, responseTime: off }"), "both off"],
  [fleet("autoscale: { max: 3, messagesPerMinute: lots }"), "or write off"],
  [fleet("autoscale: { max: 3, responseTime: 2 }"), "Expected a duration with its unit"],
  [fleet("autoscale: { max: 3, responseTime: soon }"), "Expected a duration with its unit"],
  [`name: ${"n".repeat(59)}\npools: { a: { autoscale: { max: 10 } } }`, "has 64 characters"],
  [fleet("idle: { after: 0s }"), "under a second"],
  [fleet("idle: { after: soon }"), "Expected a duration"],
  [fleet("idle: { action: hibernat }"), "Did you mean hibernate?"],
  [fleet("idle: { wakeAt: 8am }"), "Not a cron expression"],
  [fleet('idle: { wakeAt: "0 0 30 2 *" }'), "No date matches"],
  [fleet("remedies: { disk: 80 }"), "Write it as 80%"],
  [fleet("", "timezone: Europe/Berln"), "Not a time zone"],
  [fleet("", "timezone: local"), "Not a time zone"],
  [fleet("npmRegistry: npm.example"), "Expected a registry's address"],
  [fleet("npmRegistry: https://me:hunter22@npm.example"), "Credentials belong in /etc/npmrc"],
  [fleet("", "npmRegistry: https://npm.example/?token=t"), "no credentials, query or variable"],
  [fleet("", 'schedule: { idle: { cron: "@daily", job: backup } }'), "a job of its own by this name"],
  [fleet("", `schedule: { ${"j".repeat(60)}: { cron: "@daily", job: backup } }`), "at most 59 characters"],
  [job("job: bakup"), "Did you mean backup?"],
  [job("job: backup, pool: b"), "There is no pool b"],
  [job("job: rotate, keep: 3"), "A rotate job does not take this key"],
  [job("job: rotate, secret: KEY"), "No secret of this name"],
  [job("job: scale, pool: a"), "instances  This key is required"],
  [job("job: scale, pool: a, instances: 9", "autoscale: { max: 3 }"), "Write a count from 1 to 3"],
  [job("job: scale, pool: a, instances: 1", "instances: [x]"), "named, not counted"],
  [fleet("", "alerts: { webhook: https://hooks.example/x }"), "A secret takes a source"],
  [fleet("", 'alerts: { webhook: { env: "A_${INSTANCE}" } }'), "one webhook"],
  [fleet("", 'controller: { listen: "0.0.0.0:7420" }'), "controller.listen  Beyond loopback"],
  [fleet('frontDoor: { listen: "[::]:80" }'), "frontDoor.listen  Beyond loopback"],
  [fleet("frontDoor: {}"), "listen  Expected a port"],
  [fleet("frontDoor: { listen: 70000 }"), "Expected a port"],
  [fleet("frontDoor: { listen: 7420 }"), "already used by controller"],
  [fleet("frontDoor: { listen: 80, webhooks: [{ path: /a, secret: S }] }"), "No secret of this name"],
  [fleet("frontDoor: { listen: 80, webhooks: [{ path: /a, secret: S }] }", "secrets: { S: oops }"), "takes a source"],
  [grant("to: ops, actions: read"), "write { token: ops }"],
  [grant("to: a-2, actions: read"), "a-2 is not a team, pool or instance"],
  [grant("to: a, actions: destroy"), "The actions are read, scale"],
  [grant("to: a, actions: [read, scael]"), "actions[1]  Not a choice here. Did you mean scale?"],
  [grant("to: a, pools: b, actions: read"), "There is no pool b"],
  [grant("to: t, actions: read", ", teams: { t: { token: x } }"), "no pool of its own"],
  [grant("to: t, actions: read", ", teams: { t: [7 up] }"), "A name takes"],
  [grant("to: a, actions: read, approval: true"), "Reading cannot wait"],
  [fleet("", "access: { teams: { a: [a-1] } }"), "Rename the team"],
  [sshFleet("a.example", ", autoscale: { max: 2 }"), "The ssh provider cannot autoscale"],
  [sshFleet("a.example", ", idle: {}"), "The ssh provider cannot put instances to sleep"],
  [sshFleet("a.example", ", frontDoor: { listen: 80 }"), "The ssh provider cannot wake"],
  [onSsh("remedies: { resizeTo: big }"), "The ssh provider cannot resize"],
  [onSsh('schedule: { j: { cron: "@daily", job: snapshot } }'), "The ssh provider cannot take snapshots"],
])("%j is refused: %s", async (yaml, expected) => {
  expect((await refusal(yaml)).split("\n")).toEqual([expect.stringContaining(expected)]);
});
