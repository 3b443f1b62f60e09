import { expect, test } from "vitest";
import { digitalocean } from "./emulators.ts";
import { runLive } from "./rig.ts";

test("a run asks first, passes, and leaves only what the account had", async () => {
  const cloud = await digitalocean();
  const theirs = cloud.account.ensureTag("creel:acme");
  const ran = await runLive(cloud, [], { answer: "y" });

  expect(ran.code, ran.output).toBe(0);
  expect(ran.output).toMatch(/s-2vcpu-4gb servers in fra1.*USD an hour.*Go ahead\?/s);
  expect(ran.broken).toEqual([]);
  expect(ran.unexercised).toEqual(["balancer-connections", "prices", "tag-limit"]);
  expect(cloud.left()).toEqual([theirs]);
});
