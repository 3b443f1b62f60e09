import { expect, test } from "vitest";
import { expectationsOf, smokeTest } from "../../src/steps/smoke.ts";
import { manifestOf, poolIn, skillText } from "../support/release.ts";
import { SimClock } from "../support/sim-clock.ts";
import { tempDir } from "../support/temp.ts";

const SOUND = { name: "w", fromRelease: true, source: "", eligible: true, missing: [] };
const BROKEN = { ...SOUND, eligible: false, missing: ["jq"] };

test.each([
  [0, "it needs jq"],
  [20_000, "it needs jq"],
  [Infinity, expect.stringContaining("has not read the skills of release")],
])("a gateway that notices a switch after %d ms cannot pass a broken skill", async (lag, detail) => {
  const dir = tempDir({ "skills/w/SKILL.md": skillText("w") });
  const manifest = await manifestOf(poolIn(dir, { smoke: [{ skill: "w" }] }));
  const clock = new SimClock(0);
  const skills = async () =>
    clock.now() < lag ? { release: "the old one", skills: [SOUND] } : { release: manifest.id, skills: [BROKEN] };
  const gateway = { readiness: async () => ({ ready: true }), skills };
  const op = {
    clock,
    signal: new AbortController().signal,
    report() {},
    reportTime() {},
    locks: { host: async () => ({ gateway }) },
  };
  const instance = { name: "acme-1", pool: { deploy: { startTimeout: 1000, checkTimeout: 1000 } } };
  const [, result] = await smokeTest(op, instance, expectationsOf(manifest));
  expect(result).toMatchObject({ check: "skill: w", outcome: "failed", detail });
});
