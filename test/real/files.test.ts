import { expect, test } from "vitest";
import { localFleet } from "../support/local-fleet.ts";

test("a config from a laptop and a folder that is one skill run as they are, under `build/`, and a backup holds the moved workspace", async () => {
  const { ok, write } = localFleet(
    { openclaw: { config: "./openclaw.json" }, skills: "./checkout", smoke: [{ skill: "tides" }], pools: { web: {} } },
    {
      "openclaw.json": `{ gateway: { port: 3000, bind: "lan", auth: { mode: "password", password: "hush" } },
        agents: { $include: "./agents.json5" },
        session: { store: "/Users/ann/.openclaw/agents/{agentId}/sessions/sessions.json" } }`,
      "agents.json5": '{ entries: { main: { workspace: "/Users/ann/bots/mia", agentDir: "~/bots/agent" } } }',
      "checkout/SKILL.md": "---\nname: tides\ndescription: Tides.\nmetadata:\n  openclaw:\n    requires: []\n---\n",
    },
    // OpenClaw's watcher ignores every path with this part.
    "build",
  );
  const inWorkspace = async (script) =>
    (await ok("exec", "web-1", "--", "sh", "-c", `cd "$OPENCLAW_STATE_DIR/workspace-bots-mia" && ${script}`)).stdout;
  await ok("up");
  await ok("chat", "web-1", "Remember the lighthouse");
  await inWorkspace("test -f AGENTS.md && echo kept > MEMORY.md");

  write({ "checkout/SKILL.md": "---\nname: tides\ndescription: Tides and currents.\n---\n" });
  expect((await ok("deploy")).rollout.instances).toMatchObject([{ outcome: "deployed", restarted: false }]);

  const [{ id }] = (await ok("backup", "create")).backups;
  await inWorkspace("rm MEMORY.md");
  await ok("backup", "restore", "--backup", id);
  expect(await inWorkspace("cat MEMORY.md")).toBe("kept\n");
  expect((await ok("chat", "web-1", "Well?")).reply).toContain("Remember the lighthouse");
});
