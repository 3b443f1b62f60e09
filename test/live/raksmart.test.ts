import { expect, test } from "vitest";
import { raksmart } from "./emulators.ts";
import { runLive, sending } from "./rig.ts";

test("a run on the signed API warns that it knows no price, and passes", async () => {
  const cloud = await raksmart({}, { limits: true });
  const ran = await runLive(cloud);

  expect(ran.code, ran.output).toBe(0);
  expect(ran.output).toContain("It may bill each server for a whole month.");
  expect(ran.broken).toEqual([]);
  expect(ran.unexercised).toEqual([
    ...["balancer-connections", "members", "rate-windows", "restore-stopped", "status-error", "user-data-size"],
  ]);
  expect(cloud.left()).toEqual([]);
  for (const secret of Object.values(cloud.env)) expect(ran.output + ran.markdown).not.toContain(secret);
});

test("a server whose labels were dropped fails the first step, and is deleted all the same", async () => {
  const cloud = await raksmart({ "POST /v1/servers": sending((body) => delete body.metadata) });
  const ran = await runLive(cloud);

  expect(ran, ran.output).toMatchObject({ code: 1, outcomes: { create: "failed", destroy: "not run" } });
  expect(ran.broken).toContain("server-labels");
  expect(cloud.left()).toEqual([]);
});
