import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { Fleet } from "creel/pulumi";
import { expect, test } from "vitest";
import { skill } from "../support/cli.ts";
import { tempDir } from "../support/temp.ts";
import { pulumiStack } from "./engine.ts";
import { pulumiFleet } from "./fixtures.ts";
import { ROOT } from "./project.ts";

test("a fleet's life, from the first preview to its end in another checkout", { timeout: 600_000 }, async () => {
  const web = { instances: 2, plan: "vps-2c-4gb", loadBalancer: { name: "front" } };
  const { stack, program, sandbox, settings, status, creel, write, serverIds, dir, env } = await pulumiFleet({ web });
  const releases = async () => (await status()).map(({ release }) => release);

  expect((await stack.preview(program)).steps).toEqual({
    "Foundation f": "create",
    "Server f-web-1": "create",
    "Server f-web-2": "create",
    "LoadBalancerMember f-web-1": "create",
    "LoadBalancerMember f-web-2": "create",
    "Rollout f": "create",
    "Cleanup f": "create",
  });
  expect(sandbox.requests).toEqual([]);
  expect(readdirSync(dir).sort()).toEqual(["node_modules", "skills"]);

  const { outputs } = await stack.up(program);
  const ids = serverIds();
  const { web: first } = await outputs.releases.promise();
  expect(await status()).toMatchObject(Array(2).fill({ healthy: true, loadBalancer: "front", release: first }));
  expect((await creel("plan")).json.changes).toEqual([]);
  expect(await outputs.instances.promise()).toMatchObject(
    ["acme-web-1", "acme-web-2"].map((name) => ({ name, serverId: ids[name], address: "127.0.0.1" })),
  );
  expect(await outputs.urls.promise()).toEqual({ web: expect.stringMatching(/^http:/) });
  expect(stack.said()).not.toMatch(/locked/);
  expect((await stack.preview(program)).steps).toEqual({});

  // The members share one token, which is marked wherever it is kept. No credential or path is kept at all.
  const [token, ...otherTokens] = new Set(Object.values(await outputs.gatewayTokens.promise()));
  expect([token, otherTokens]).toEqual([expect.stringMatching(/.{20}/), []]);
  expect([await outputs.gatewayTokens.isSecret, await outputs.instances.isSecret]).toEqual([true, false]);
  for (const { inputs, outputs: kept, secrets } of stack.state.values()) {
    const open = Object.entries(kept).filter(([key]) => !secrets.includes(key));
    expect(JSON.stringify([inputs, open])).not.toContain(token);
  }
  for (const text of [sandbox.key, sandbox.secret, "PRIVATE KEY", dir, ROOT]) {
    expect(JSON.stringify([...stack.state])).not.toContain(text);
  }

  // A changed skill is named in the preview, and touches only the rollout.
  write(skill("greet", { body: "Do it better." }));
  const changed = await stack.preview(program);
  const { before, after } = changed.details["Rollout f"];
  expect(changed.steps).toEqual({ "Rollout f": "update" });
  expect(after.skills.web.greet).not.toBe(before.skills.web.greet);
  await stack.up(program);
  const second = after.releases.web;
  expect(await releases()).toEqual([second, second]);

  // A bad one fails the update. The state and the fleet stay behind, and so does a server made in the same update.
  write(skill("greet", { needs: "no-such-program" }));
  web.instances = 3;
  await expect(stack.up(program)).rejects.toThrow(/Rollout f: .*no-such-program/s);
  expect(stack.state.get("Rollout f").outputs.releases).toEqual({ web: second });
  expect(await releases()).toEqual([second, second, second]);
  write(skill("greet", { body: "Do it better." }));

  web.instances = 2;
  web.plan = "vps-4c-8gb";
  expect((await stack.up(program)).steps).toEqual({
    "Foundation f": "update",
    "Server f-web-1": "update",
    "Server f-web-2": "update",
    "Server f-web-3": "delete",
    "LoadBalancerMember f-web-3": "delete",
  });
  expect(serverIds()).toEqual(ids);
  expect(await status()).toMatchObject(Array(2).fill({ healthy: true, server: { plan: "vps-4c-8gb" } }));

  // The command line works on it, and a refresh sees what it did.
  write(skill("greet", { body: "By hand." }));
  for (const command of ["deploy", "lb remove --server web-1", "server delete --server web-2 --no-snapshot"]) {
    expect(await creel(...command.split(" "))).toMatchObject({ code: 0 });
  }
  write(skill("greet", { body: "Do it better." }));
  await stack.refresh();
  const mended = await stack.up(program);
  expect(mended.steps).toEqual({
    "Server f-web-2": "create",
    "LoadBalancerMember f-web-1": "update",
    "LoadBalancerMember f-web-2": "create",
    "Rollout f": "update",
  });
  expect(mended.details["LoadBalancerMember f-web-1"].before.drift).toEqual([
    "acme-web-1: it is not in load balancer front",
  ]);
  expect(await status()).toMatchObject(Array(2).fill({ healthy: true, loadBalancer: "front", release: second }));

  // Another machine has the state, a checkout and credentials in .env.
  const { CREEL_SSH_KEY, RAKSMART_API_KEY, RAKSMART_API_SECRET } = env;
  const other = tempDir({
    ...skill("greet", { body: "Do it better." }),
    ".env": `RAKSMART_API_KEY=${RAKSMART_API_KEY}\nRAKSMART_API_SECRET=${RAKSMART_API_SECRET}\n`,
  });
  const moved = await pulumiStack({ dir: other, env: { CREEL_SSH_KEY } }, stack.state);
  await moved.refresh();
  expect((await moved.up(program)).steps).toEqual({});
  expect(existsSync(join(other, "fleet.dev.yaml"))).toBe(true);

  // Under another name in the program, the new resources take the servers over and the old ones leave them be.
  const current = serverIds();
  expect((await moved.up(() => void new Fleet("g", settings))).steps).toMatchObject({ "Server f-web-1": "delete" });
  expect(serverIds()).toEqual(current);
  expect(await status()).toMatchObject(Array(2).fill({ healthy: true, loadBalancer: "front" }));

  await moved.destroy();
  expect(serverIds()).toEqual({});
  const { snapshots } = (await creel("snapshot", "list")).json;
  const finals = snapshots.filter(({ kind }) => kind === "final").map(({ server }) => server);
  // web-2 started empty once, and has kept the last snapshot of the server that it lost.
  expect(finals.sort()).toEqual(["acme-web-1", "acme-web-2", "acme-web-2", "acme-web-3"]);
});
