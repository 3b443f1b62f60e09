import { beforeAll, describe, expect, test } from "vitest";
import { ALPHABET, Chain, continuations, parseChain, runChain } from "./chains/chain.ts";
import { Dice } from "./chaos/dice.ts";

/** Chains that show each fault that the model has found. `N` stands for every point that a command can be killed at. */
const FOUND = {
  "secrets from a stale .env": [
    "sleep web-1, rotate MODEL_KEY, wake web-1 from ci",
    "rotate MODEL_KEY, sleep web-1, rotate BOT_TOKEN, wake web-1 from ci",
    "scale web 0, rotate MODEL_KEY, wake web-1 from ci",
    "delete web-2, rotate MODEL_KEY, scale web 2 from ci",
  ],
  "mixed secrets after a killed rotation": ["rotate MODEL_KEY killed at N, deploy"],
  "a wake refused for its own snapshot": ["hibernate web-2, wake web-2"],
  "a rollback that misses the previous release": [
    "scale web 0, rollback",
    "scale web 0, deploy a new skill, deploy a new skill, wake web-2, rollback",
  ],
  "a forgotten lb remove": [
    "lb remove web-1, sleep web-1, wake web-1 from ci",
    "lb remove web-1, stop web-1, start web-1",
  ],
  "a skipped backup": ["sleep web-1", "hibernate web-2", "scale web 0"],
  "a new token while its holder is unreachable": ["delete web-2, scale web 2 from ci while web-1 is unreachable"],
  "a rotation that trusts a stale list": [
    "stop web-1, start web-1, rotate MODEL_KEY while lists are stale",
    "sleep web-1, wake web-1 from ci, rotate MODEL_KEY while lists are stale",
  ],
  "a new token on a stopped server that missed a rotation": [
    "stop web-1, rotate all with a new BOT_TOKEN, hibernate web-2, start web-1",
  ],
  "a stopped pool that forgets its release": ["rollback, stop web-1, delete web-2, start web-1"],
  "a stopped server that misses a rollout": [
    "stop web-1, deploy a new skill, delete web-2, start web-1",
    "stop web-1, rollback, delete web-2, start web-1",
  ],
};

let start: Chain;
beforeAll(async () => {
  start = await Chain.start();
});

async function violationsOf(text) {
  const violations = [];
  for (let point = 1; ; point++) {
    const run = await runChain(text.replace("killed at N", `killed at ${point}`), start);
    violations.push(...run.violations);
    if (!run.killed) return violations;
  }
}

describe.each(Object.entries(FOUND))("%s", (_, chains) => {
  test.each(chains)("is mended: %s", async (chain) => {
    expect(await violationsOf(chain)).toEqual([]);
  });
});

test.each([
  "run evening",
  "run backups, sleep web-1",
  "lb remove web-1, deploy a new config, rotate BOT_TOKEN, reboot web-1, lb add web-1",
  "overspend web-1, deploy a new config, rollback, reboot web-1, rotate MODEL_KEY, resume web-1, overspend web-1",
  "overspend web-2, hibernate web-2, wake web-2, hibernate web-2, resume web-2, wake web-2",
  "overspend web-1, sleep web-1, resume web-1, wake web-1 from ci",
  "overspend web-1, stop web-1, resume web-1, start web-1",
  "overspend web-1 killed at N, overspend web-1, resume web-1",
  "overspend web-1, resume web-1 killed at N, resume web-1",
  "overspend web-1, resume web-1, up while lists are stale, overspend web-2 while lists are stale",
])("the model has no objection to %s", async (chain) => {
  expect(await violationsOf(chain)).toEqual([]);
});

test("the model agrees with every chain of two commands", async () => {
  for await (const { name, violations } of continuations(start, 2))
    expect(violations, `npm run simulate -- --chain "${name}"`).toEqual([]);
});

test.each(["web-1", "web-2"])("a pause of %s holds through every command", async (instance) => {
  const paused = await start.followedBy(parseChain(`overspend ${instance}`)[0]);
  expect(paused.trace.map(({ what }) => what).join("\n")).toContain("is paused until");
  for await (const { name, violations } of continuations(paused, 1))
    expect(violations, `npm run simulate -- --chain "${name}"`).toEqual([]);
});

test("the model agrees with a sample of the chains of four", async () => {
  const dice = new Dice("chains");
  for (let n = 0; n < 25; n++) {
    let chain = start;
    while (chain.commands.length < 4) {
      chain = await chain.followedBy(dice.pick(ALPHABET));
      expect(chain.violations, `npm run simulate -- --chain "${chain.name}"`).toEqual([]);
    }
  }
});

test("a chain with an unknown command is refused, with those that there are", () => {
  expect(() => parseChain("up, sleep web-9")).toThrow(/"sleep web-9" is not one of:.*sleep web-1/s);
});
