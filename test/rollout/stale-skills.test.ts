import { expect, test } from "vitest";
import { expectationsOf, smokeTest } from "../../src/rollout/smoke.ts";
import { manifestOf, poolIn, skillText } from "../support/release.ts";
import { SimClock } from "../support/sim-clock.ts";
import { tempDir } from "../support/temp.ts";

const NEEDS = 'metadata: {"openclaw": {"os": ["linux"], "requires": {"bins": ["jq"], "env": ["KEY"]}}}\n';
const OLD = { name: "w", fromRelease: true, source: "", requires: [], eligible: true, missing: [] };
const NEW = { ...OLD, requires: ["KEY", "jq", "linux"], eligible: false, missing: ["jq"] };

test.each([
  [0, "it needs jq"],
  [2000, "it needs jq"],
  [Infinity, expect.stringContaining("still has another version")],
])("a gateway that notices a switch after %d ms cannot pass a broken skill", async (lag, detail) => {
  const manifest = await manifestOf(
    poolIn(tempDir({ "skills/w/SKILL.md": skillText("w", NEEDS) }), { smoke: [{ skill: "w" }] }),
  );
  const clock = new SimClock(0);
  const gateway = { readiness: async () => ({ ready: true }), skills: async () => [clock.now() < lag ? OLD : NEW] };
  const op = { clock, signal: new AbortController().signal, report() {}, claims: { host: async () => ({ gateway }) } };
  const instance = { name: "acme-1", pool: { deploy: { startTimeout: 1000, checkTimeout: 1000 } } };
  const [, result] = await smokeTest(op, instance, expectationsOf(manifest));
  expect(result).toMatchObject({ check: "skill: w", outcome: "failed", detail });
});
