import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { Ledger } from "../../src/plugin/ledger.ts";
import { LIMITS_FILE } from "../../src/plugin/spend.ts";
import { tempDir } from "../support/temp.ts";

const USAGE = "state/creel-usage.json";
const CALL = { model: "mock/m", tokens: 1000, cost: 0.1 };

function home(limits, usage = "") {
  const dir = tempDir({ [USAGE]: usage, [LIMITS_FILE]: JSON.stringify({ format: 1, ...limits }) });
  const clock = { now: Date.parse("2026-01-05T14:00:00Z") };
  return { dir, clock, open: () => new Ledger(dir, () => clock.now) };
}

test("pauses at the call that reaches the limit, also after a restart, until the day ends in the fleet's zone", () => {
  const { clock, open } = home({ timezone: "Asia/Tokyo", daily: 1 });
  const ledger = open();
  for (let call = 0; call < 9; call++) ledger.add(CALL);
  expect(ledger.read().paused).toBe(false);
  ledger.add(CALL);
  expect([ledger.read().paused, open().read().paused]).toEqual([true, true]);
  clock.now = Date.parse("2026-01-05T15:00:00Z");
  expect(ledger.read().paused).toBe(false);
});

test.each(["", "null", "[", '{"format":1,"counts":7}', '{"format":1,"counts":[null,{"day":1}]}'])(
  "starts to count anew from the damaged file %j",
  (text) => {
    const ledger = home({ timezone: "No/Where" }, text).open();
    ledger.add({ ...CALL, cost: 0 });
    expect(ledger.read().counts).toMatchObject([{ day: "2026-01-05", tokens: 1000, unpriced: ["mock/m"] }]);
  },
);

test("leaves a later plugin's file as it is", () => {
  const { dir, open } = home({ timezone: "UTC", daily: 0.1 }, '{"format":2}');
  const ledger = open();
  ledger.add(CALL);
  expect([ledger.read().paused, readFileSync(join(dir, USAGE), "utf8")]).toEqual([true, '{"format":2}']);
});
