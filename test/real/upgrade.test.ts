import { expect, test } from "vitest";
import { skill } from "../support/cli.ts";
import { localFleet } from "../support/local-fleet.ts";

test("an upgrade that fails its smoke test returns to the old OpenClaw, with the conversation intact", async () => {
  const { ok, creel, configure } = localFleet(
    {
      openclaw: { version: "2026.9.4" },
      // The turn makes the new version migrate the conversations, and the second check then fails it.
      smoke: [{ prompt: "Say pong", expect: "pong" }, { run: "openclaw --version | grep -F 2026.9.4" }],
      pools: { web: {} },
    },
    skill("greet"),
  );
  await ok("up");
  await ok("chat", "web-1", "Remember the lighthouse");

  configure({ openclaw: { version: "2026.9.6" } });
  const { code, json } = await creel("deploy");
  expect(code).toBe(3);
  const [{ checks, outcome, setAside }] = json.rollout.instances;
  expect(checks.after.map((result) => result.outcome)).toEqual(["passed", "passed", "passed", "failed"]);
  expect(outcome).toBe("rolled-back");
  expect((await ok("exec", "web-1", "--", "ls", setAside.keptIn.folder)).stdout).toContain("agents");

  expect((await ok("status")).instances).toMatchObject([{ healthy: true, openclaw: "2026.9.4" }]);
  expect((await ok("chat", "web-1", "Well?")).reply).toContain("Remember the lighthouse");
}, 1_800_000);
