import { setTimeout } from "node:timers/promises";
import { expect, test } from "vitest";
import { processesIn, skill } from "../support/cli.ts";
import { localFleet } from "../support/local-fleet.ts";

async function turn(url, token) {
  const reply = await fetch(`${url}/v1/chat/completions`, {
    method: "POST",
    headers: { authorization: `Bearer ${token}`, "content-type": "application/json" },
    body: JSON.stringify({ model: "openclaw", messages: [{ role: "user", content: "Say pong" }] }),
  });
  const body = await reply.text();
  return reply.status === 200 && !body.includes("pong") ? body : reply.status;
}

// One test, because each step builds on the last and a gateway takes half a minute to start.
test("two real gateways: up, deploy, rollback, rotation, a rolling restart under load, destroy", async () => {
  const smoke = [{ prompt: "Say pong", expect: "pong" }, { http: "/readyz" }];
  const { ok, creel, write, configure, dir } = localFleet(
    { smoke, pools: { web: { instances: 2, loadBalancer: { name: "front" } } } },
    skill("greet"),
  );
  const serving = async () => (await ok("status")).instances.map(({ healthy, release }) => healthy && release);
  const listed = async () => {
    const { stdout } = await ok("exec", "web-1", "--", "openclaw", "gateway", "call", "skills.status", "--json");
    return JSON.parse(stdout)
      .skills.filter(({ eligible }) => eligible)
      .map(({ name }) => name);
  };

  const { loadBalancers } = await ok("up");
  const [{ url }] = loadBalancers;
  expect((await ok("chat", "web-1", "Remember the lighthouse")).reply).toContain("offline model");

  // OpenClaw bundles a skill of this name, which ours must win against.
  write(skill("weather"));
  const good = await ok("deploy");
  expect(good.rollout.instances).toMatchObject([{ restarted: false }, { restarted: false }]);
  const release = good.changes[0].release;
  expect(await serving()).toEqual([release, release]);

  write(skill("broken", { needs: "no-such-program" }));
  configure({ smoke: [...smoke, { skill: "broken" }] });
  const bad = await creel("deploy");
  expect(bad.code).toBe(3);
  expect(bad.json.error.message).toContain("it needs the program `no-such-program`, which is not installed");
  expect(await serving()).toEqual([release, release]);
  expect(await listed()).toEqual(expect.arrayContaining(["greet", "weather"]));
  expect((await ok("chat", "web-1", "Well?")).reply).toContain("Remember the lighthouse");

  const { token: old } = await ok("secrets", "token", "web-1");
  expect((await ok("secrets", "rotate")).instances).toMatchObject([{ restarted: false }, { restarted: false }]);
  const { token } = await ok("secrets", "token", "web-2");
  expect([await turn(url, old), await turn(url, token)]).toEqual([401, 200]);

  write({ ...skill("broken"), "openclaw.json": "{ agents: { defaults: { timeoutSeconds: 500 } } }" });
  configure({ openclaw: { config: "openclaw.json" } });
  let restarting = true;
  const answers = [];
  const load = (async () => {
    while (restarting) {
      answers.push(await turn(url, token).catch(String));
      await setTimeout(500);
    }
  })();
  const restarted = await ok("deploy").finally(() => {
    restarting = false;
  });
  await load;
  expect(restarted.rollout.instances).toMatchObject([{ restarted: true }, { restarted: true }]);
  expect(answers.length).toBeGreaterThan(2);
  expect(new Set(answers)).toEqual(new Set([200]));
  expect([await turn(url, old), await turn(url, token)]).toEqual([401, 200]);

  expect(processesIn(dir).length).toBeGreaterThan(2);
  await ok("destroy");
  expect(processesIn(dir)).toEqual([]);
}, 1_800_000);
