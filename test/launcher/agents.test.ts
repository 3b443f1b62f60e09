import { join } from "node:path";
import { expect, test } from "vitest";
import { placeAgents, rememberMainWorkspace } from "../../src/launcher/agents.ts";
import { tempDir, writeFiles } from "../support/temp.ts";

const TWO = { agents: { ownership: "explicit", entries: { helper: {}, main: {} } } };

test("paths under ~/.openclaw lead into the state", () => {
  const { config, workspace } = placeAgents({ a: ["~/.openclaw/x", "~/.openclaw-b", "see ~/.openclaw"] }, "/$&/state");
  expect(config).toEqual({
    a: ["/$&/state/x", "~/.openclaw-b", "see ~/.openclaw"],
    agents: { defaults: { workspace } },
  });
  expect(workspace).toBe("/$&/state/workspace");
});

test.each([
  [TWO.agents, { entries: { helper: {}, main: { workspace: "/s/workspace" } } }],
  [{ entries: { ada: {}, bob: {} } }, { entries: { ada: { workspace: "/s/workspace" }, bob: {} } }],
  [
    { list: [{ id: "main" }, { id: "b", default: true }] },
    { list: [{ id: "main" }, { id: "b", default: true, workspace: "/s/workspace" }] },
  ],
])("the main agent of %j keeps the one workspace", (agents, expected) => {
  const { defaults: _, ownership: __, ...placed } = placeAgents({ agents }, "/s").config.agents;
  expect(placed).toEqual(expected);
});

test("a workspace that the config chooses is the one that files are shipped to", () => {
  expect(placeAgents({ agents: { entries: { main: { workspace: "~/.openclaw/ada" } } } }, "/s").workspace).toBe(
    "/s/ada",
  );
});

test("an agent that a release of format 1 moved stays where its memory is", () => {
  const state = tempDir({ "openclaw.json": JSON.stringify(TWO), "workspace/main/AGENTS.md": "" });
  rememberMainWorkspace(state);
  writeFiles(state, { "openclaw.json": JSON.stringify(placeAgents(TWO, state).config) });
  for (const config of [TWO, {}]) expect(placeAgents(config, state).workspace).toBe(join(state, "workspace/main"));
});

test("a subfolder that such a release left behind is not moved to", () => {
  const state = tempDir({ "openclaw.json": "{}", "workspace/main/AGENTS.md": "" });
  expect(placeAgents(TWO, state).workspace).toBe(join(state, "workspace"));
});
