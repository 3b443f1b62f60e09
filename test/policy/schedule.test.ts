import fc from "fast-check";
import { expect, test } from "vitest";
import { decideSchedule, nextTime } from "../../src/policy/schedule.ts";
import { DAY, HOUR, MINUTE } from "../../src/support/clock.ts";

const at = (time) => Date.parse(`2026-${time}Z`);

test.each([
  ["winter in Berlin", "0 3 * * *", "Europe/Berlin", "01-05T00:00", "01-05T02:00"],
  ["summer in Berlin", "0 3 * * *", "Europe/Berlin", "07-05T00:00", "07-05T01:00"],
  ["a half-hour zone", "0 8 * * *", "Asia/Kolkata", "01-05T00:00", "01-05T02:30"],
  ["weekdays, from a Friday", "0 8 * * 1-5", "UTC", "01-09T09:00", "01-12T08:00"],
  ["from the very moment", "0 3 * * *", "UTC", "01-05T03:00", "01-06T03:00"],
  ["a time that the clocks skip", "30 2 * * *", "Europe/Berlin", "03-28T12:00", "03-29T01:00"],
  ["a time that the clocks repeat", "30 2 * * *", "Europe/Berlin", "10-24T12:00", "10-25T00:30"],
  ["not its repeat", "30 2 * * *", "Europe/Berlin", "10-25T00:30", "10-26T01:30"],
])("next time: %s", (_, cron, timezone, after, expected) => {
  expect(new Date(nextTime(cron, timezone, at(after)))).toEqual(new Date(at(expected)));
});

const daily = { cron: "0 3 * * *", timezone: "UTC" };

test.each([
  ["not due", "01-06T02:59", { action: "hold" }],
  ["due", "01-06T03:00", { action: "run", reason: "it was due at 2026-01-06T03:00:00Z" }],
  ["missed for a week", "01-13T12:00", { action: "run", reason: expect.stringContaining("missed") }],
])("%s", (_, now, expected) => {
  expect(decideSchedule({ ...daily, since: at("01-05T03:00"), now: at(now) })).toMatchObject(expected);
});

test("a job runs once at each look that has a due time behind it, however long the downtime", () => {
  const gaps = fc.array(fc.integer({ min: 1, max: 4 * 24 * 60 }), { maxLength: 12 });
  const day = (time) => Math.floor((time - 3 * HOUR) / DAY);
  const property = fc.property(gaps, (minutes) => {
    let [now, since] = [at("01-01T00:00"), at("01-01T00:00")];
    for (const gap of minutes) {
      const before = now;
      now += gap * MINUTE;
      const { action } = decideSchedule({ ...daily, now, since });
      expect(action).toBe(day(now) > day(before) ? "run" : "hold");
      if (action === "run") since = now;
    }
  });
  fc.assert(property, { seed: 1, numRuns: 30 });
});

test("the next time is always later, also while the clocks change", () => {
  const property = fc.property(
    fc.constantFrom("03-28T22:00", "10-24T22:00"),
    fc.noBias(fc.nat(5 * HOUR)),
    fc.constantFrom("30 2 * * *", "*/20 * * * *", "0 * * * *"),
    (night, offset, cron) => {
      expect(nextTime(cron, "Europe/Berlin", at(night) + offset)).toBeGreaterThan(at(night) + offset);
    },
  );
  fc.assert(property, { seed: 1, numRuns: 200 });
});
