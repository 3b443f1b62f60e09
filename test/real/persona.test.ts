import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { modelConfig } from "../openclaw/instance.ts";
import { startModel } from "../openclaw/model.ts";
import { localFleet } from "../support/local-fleet.ts";

const skillText = (name, description) => `---\nname: ${name}\ndescription: ${description}\n---\nDo it.\n`;

// One test, because each step builds on the last and a gateway takes long to start.
test("a persona on real OpenClaw: layers, edits, the agent's own skill, rollbacks and a second agent", async () => {
  const model = await startModel();
  onTestFinished(model.close);
  const { models, agents } = modelConfig(model.url);
  models.providers.mock.apiKey = "unused";
  models.providers.mock.models.push({ ...models.providers.mock.models[0], id: "sales-model" });
  const { ok, creel, write, configure, dir } = localFleet(
    {
      timezone: "asia/tokyo",
      openclaw: { config: ["openclaw.json", "agents/${INSTANCE}.json"] },
      skills: ["skills", "agents/${INSTANCE}/skills"],
      workspace: ["workspace", "agents/${INSTANCE}/workspace"],
      pools: { staff: { instances: ["sales"] } },
    },
    {
      "openclaw.json": JSON.stringify({ models, agents }),
      "agents/sales.json": '{ agents: { defaults: { model: { primary: "mock/sales-model" } } } }',
      "skills/greet/SKILL.md": skillText("greet", "Greets everyone."),
      "skills/quote/SKILL.md": skillText("quote", "Quotes list prices."),
      "agents/sales/skills/quote/SKILL.md": skillText("quote", "Quotes discounts."),
      "workspace/AGENTS.md": "Rule: be brief.\n",
      "workspace/SOUL.md": "You are nobody.\n",
      "workspace/MEMORY.md": "Seeded memory.\n",
      "agents/sales/workspace/SOUL.md": "You are a pirate.\n",
    },
  );
  let conversations = 0;
  /** What the model is sent at the start of a new conversation. */
  const prompt = async () => {
    await ok("chat", "sales", "Hello", "--conversation", `c${++conversations}`);
    return model.requests.findLast(({ body }) => body.includes("Rule: be brief") || body.includes("AGENTS.md")).body;
  };
  const onHost = async (line) => (await ok("exec", "sales", "--", `cd "$CREEL_HOME/state/workspace"; ${line}`)).stdout;
  const soul = "agents/sales/workspace/SOUL.md";

  await ok("up");
  const first = await prompt();
  expect(JSON.parse(first).model).toBe("sales-model");
  for (const text of [
    "a pirate",
    "Rule: be brief",
    "Seeded memory",
    "Greets everyone",
    "Quotes discounts",
    "Asia/Tokyo",
  ]) {
    expect(first).toContain(text);
  }
  expect(first).not.toMatch(/You are nobody|Quotes list prices/);
  expect(await onHost("ls")).not.toContain("BOOTSTRAP.md");

  await onHost(`echo 'The boat is blue.' > MEMORY.md; echo 'You love parrots.' >> SOUL.md
    mkdir -p skills/mine; printf %s '${skillText("greet", "Greets like a sailor.")}' > skills/mine/SKILL.md`);
  expect((await ok("status")).instances).toMatchObject([{ editedFiles: ["SOUL.md"], hiddenSkills: ["greet"] }]);

  write({
    [soul]: "You are a poet.\n",
    "workspace/MEMORY.md": "Another seed.\n",
    "agents/sales/skills/quote/SKILL.md": skillText("quote", "Quotes in verse."),
  });
  const deployed = await creel("deploy");
  expect(deployed.json.rollout.instances).toMatchObject([{ outcome: "deployed", restarted: false }]);
  const [, copy] = /A copy is in (\S+) on the host/.exec(deployed.stderr);
  expect(readFileSync(copy, "utf8")).toBe("You are a pirate.\nYou love parrots.\n");
  const second = await prompt();
  for (const text of ["a poet", "The boat is blue", "Quotes in verse", "like a sailor"]) expect(second).toContain(text);
  expect(second).not.toMatch(/a pirate|Another seed/);

  await ok("rollback");
  expect(await prompt()).toMatch(/a pirate.*love parrots.*The boat is blue/s);
  write({ [soul]: "You are a pirate.\n" });
  await ok("workspace", "pull", "sales");
  expect(readFileSync(join(dir, soul), "utf8")).toBe("You are a pirate.\nYou love parrots.\n");

  write({ "agents/sales.json": '{ agents: { ownership: "explicit", entries: { main: {}, helper: {} } } }' });
  await ok("deploy");
  expect(await prompt()).toMatch(/love parrots.*The boat is blue/s);

  // OpenClaw refuses every turn in a workspace that seems to have been wiped.
  await onHost("rm -r MEMORY.md skills");
  configure({ workspace: undefined });
  await ok("deploy");
  expect(await prompt()).not.toMatch(/a pirate|Rule: be brief/);
  expect(await onHost("ls")).not.toContain("BOOTSTRAP.md");
});
