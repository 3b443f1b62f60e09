import { join } from "node:path";
import { output, unknown } from "@pulumi/pulumi";
import { Fleet, Foundation, Rollout, Server, Snapshot } from "creel/pulumi";
import { expect, onTestFinished, test } from "vitest";
import { stringify } from "yaml";
import { openStore } from "../../src/store/open.ts";
import { runCli, skill } from "../support/cli.ts";
import { freePort } from "../support/port.ts";
import { pulumiFleet } from "./fixtures.ts";

const SLOW = { timeout: 600_000 };

test("a server, a rollout and a snapshot, declared one by one over a fleet file", SLOW, async () => {
  const web = { region: "tokyo" };
  const { stack, settings, write, serverIds, sandbox, dir } = await pulumiFleet({ web });
  let name = "monday";
  const program = () => {
    write({ "fleet.yaml": stringify(settings) });
    const fleet = new Foundation("f", { file: "fleet.yaml", finalSnapshot: false });
    const server = new Server("s", { fleet, instance: "web-1" });
    new Rollout("r", { fleet, pool: "web" }, { dependsOn: [server] });
    return { region: server.region, snapshot: new Snapshot("n", { fleet, instance: server.name, name }).id };
  };
  const snapshots = () => sandbox.state.snapshots.map((snapshot) => snapshot.name);

  // A server whose first release fails is billed, so the state has it, and the next update finishes it.
  write(skill("greet", { needs: "no-such-program" }));
  settings.smoke = [{ skill: "greet" }];
  await expect(stack.up(program)).rejects.toThrow(/Server s: .*no-such-program/s);
  const ids = serverIds();
  expect(stack.state.get("Server s").outputs.serverId).toBe(ids["acme-web-1"]);
  write(skill("greet"));
  const { steps, outputs } = await stack.up(program);
  expect(steps).toEqual({ "Server s": "update", "Rollout r": "create", "Snapshot n": "create" });
  expect(serverIds()).toEqual(ids);
  expect(sandbox.state.snapshots).toMatchObject([{ id: await outputs.snapshot.promise(), name: "monday" }]);

  // A fallback region changes nothing that exists. Leaving the server's own region replaces it.
  web.region = ["frankfurt", "tokyo"];
  expect((await stack.preview(program)).steps["Server s"]).toBe("update");
  web.region = "frankfurt";
  name = "tuesday";
  await using store = await openStore({ fleet: "acme", stateDir: join(dir, ".creel"), databaseUrl: undefined });
  const lock = await store.lock("acme", "the controller");
  const moving = stack.up(program);
  await expect.poll(stack.said, SLOW).toContain("acme is locked by the controller. Waiting for it.");
  await lock[Symbol.asyncDispose]();
  const moved = await moving;
  expect(moved.steps).toEqual({ "Foundation f": "update", "Server s": "replace", "Snapshot n": "replace" });
  expect(await moved.outputs.region.promise()).toBe("frankfurt");
  expect(snapshots()).toEqual(["tuesday"]);

  settings.name = "other";
  expect((await stack.preview(program)).steps).toMatchObject({ "Foundation f": "replace", "Server s": "replace" });

  // Unknown values are changes, and never replace anything.
  const { provider } = settings;
  const unsure = () => {
    const fleet = new Foundation("f", { name: "acme", provider, pools: { web: { region: output(unknown) } } });
    new Server("s", { fleet, instance: "web-1" });
  };
  expect((await stack.preview(unsure)).steps).toMatchObject({ "Foundation f": "update", "Server s": "update" });

  await stack.destroy();
  expect([serverIds(), snapshots()]).toEqual([{}, []]);
});

test("the autoscaler's count stands, and a pool keeps its servers on its way in and out", SLOW, async () => {
  const web = { instances: 1 };
  const { stack, program, creel, serverIds, dir, env } = await pulumiFleet({ web });
  await stack.up(program);
  const first = serverIds();

  web.autoscale = { min: 1, max: 3 };
  expect((await stack.up(program)).steps).toMatchObject({ "ScaledPool f-web": "create", "Server f-web-1": "delete" });
  expect(await creel("scale", "web", "2")).toMatchObject({ code: 0 });
  const stop = new AbortController();
  const serve = ["-f", join(dir, "fleet.dev.yaml"), "serve", "--listen", String(await freePort())];
  const onStderr = (said) => said.includes("Serving acme") && stop.abort();
  expect((await runCli(serve, { env, signal: stop.signal, onStderr })).stderr).toContain("Serving acme");
  await stack.refresh();
  expect((await stack.preview(program)).steps).toEqual({});

  web.autoscale.max = 4;
  const { steps, outputs } = await stack.up(program);
  expect(steps).toMatchObject({ "ScaledPool f-web": "update" });
  expect(await outputs.instances.promise()).toMatchObject([{ serverId: first["acme-web-1"] }, { name: "acme-web-2" }]);

  delete web.autoscale;
  await stack.up(program);
  expect(serverIds()).toEqual(first);
});

test("bad input is refused with its place, before anything is bought", SLOW, async () => {
  const { stack, settings, write, sandbox } = await pulumiFleet({ web: {} });
  onTestFinished(() => expect(sandbox.state.servers).toEqual([]));
  const fleet = (changes) => () => void new Fleet("f", { ...settings, ...changes });
  const refusal = (program) => expect(stack.preview(program)).rejects;

  await refusal(fleet({ pools: { web: { plna: "x" } } })).toThrow(/pools.web.plna +Unknown key. Did you mean plan/);
  await refusal(fleet({ pools: { web: { instances: "many" } } })).toThrow(/pools.web.instances +Expected/);
  await refusal(() => fleet({ pools: { web: { instances: output(2) } } })()).toThrow(
    /instances .* cannot be an Output/,
  );
  await refusal(fleet({ file: "fleet.yaml" })).toThrow(/both file and name/);
  await refusal(() => void new Fleet("f", { file: "absent.yaml" })).toThrow(/no fleet file at .*absent.yaml/);
  await refusal(() => void new Server("s", { fleet: new Foundation("f", settings), instance: "web-2" })).toThrow(
    /no instance "web-2"/,
  );
  write({ "mine.yaml": "name: mine\npools: { web: { instances: -1 } }\n" });
  await refusal(fleet({ writeTo: "mine.yaml" })).toThrow(/mine.yaml was not written by Pulumi/);
  await refusal(() => void new Fleet("f", { file: "mine.yaml" })).toThrow(/mine.yaml:2:17 +pools.web.instances/);

  const provider = { ...settings.provider, prices: { plans: { "vps-2c-4gb": 12 } } };
  await expect(stack.up(fleet({ provider, budget: { monthly: 5 } }))).rejects.toThrow(/Raise budget.monthly/);
  await expect(stack.up(fleet({ secrets: { KEY: { env: "UNSET" } } }))).rejects.toThrow(/Foundation f: .*UNSET/s);

  write({ "skills/greet/SKILL.md": "No front matter." });
  await refusal(fleet({})).toThrow(/Rollout f: .*SKILL.md/s);

  stack.state.get("Foundation f").outputs.definition.format = 2;
  await expect(stack.refresh()).rejects.toThrow(/format 2.*Upgrade Creel/s);
});
