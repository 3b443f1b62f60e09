import { expect, test } from "vitest";
import { encodeMarks, marksOf } from "../../src/model/labels.ts";
import { mergeCounts, usageByDay } from "../../src/model/usage.ts";
import { grantOf, periodEnd } from "../../src/policy/spend.ts";
import { LABEL_VALUE } from "../../src/support/labels.ts";
import { timestamp } from "../../src/support/words.ts";

test.each([
  ["daily", "2026-01-01T00:00:00Z", "UTC", "2026-01-02T00:00:00Z"],
  ["daily", "2026-01-01T23:59:59Z", "UTC", "2026-01-02T00:00:00Z"],
  ["daily", "2026-01-01T18:20:00Z", "Asia/Kathmandu", "2026-01-02T18:15:00Z"],
  ["daily", "2026-10-24T22:10:00Z", "Europe/Berlin", "2026-10-25T23:00:00Z"],
  // That midnight is skipped.
  ["daily", "2026-09-05T12:00:00Z", "America/Santiago", "2026-09-06T04:00:00Z"],
  ["monthly", "2028-02-01T09:00:00Z", "America/Los_Angeles", "2028-03-01T08:00:00Z"],
  ["monthly", "2026-12-31T15:00:00Z", "+09:00", "2027-01-31T15:00:00Z"],
])("a %s period of %s in %s ends at %s", (period, now, timezone, end) => {
  expect(timestamp(periodEnd(period, Date.parse(now), timezone))).toBe(end);
});

test("a grant of the day's budget keeps the month's earlier grant, and not last month's", () => {
  const spent = { daily: { tokens: 1, cost: 5.2 }, monthly: { tokens: 1, cost: 70 } };
  const input = { now: Date.parse("2026-02-10T12:00:00Z"), timezone: "UTC", spent };
  const grant = (day, monthly) =>
    grantOf({
      ...input,
      budget: { daily: 5, monthly, action: "pause" },
      marks: { resumed: { day, daily: 9, monthly: 61 } },
    });
  expect(grant("2026-02-09", 60)).toEqual({ day: "2026-02-10", daily: 5.2, monthly: 61 });
  expect(grant("2026-01-09", 100)).toEqual({ day: "2026-02-10", daily: 5.2, monthly: 0 });
});

test("counts add up over gateway processes, never fall, and overlap with the transcripts' count", () => {
  const count = (counter, cost, day = "2026-04-01") => ({ day, counter, cost, tokens: cost * 10, unpriced: [] });
  const merged = mergeCounts(
    [count("a", 3), count("transcripts", 3), count("a", 9, "2026-01-01")],
    [count("a", 1), count("b", 2), count("a", 9, "2027-01-01")],
    "2026-04-01",
  );
  expect(usageByDay(merged, {})).toEqual([{ day: "2026-04-01", cost: 5, tokens: 50, unpriced: [] }]);
  const later = mergeCounts(merged, [count("transcripts", 6)], "2026-04-01");
  expect(usageByDay(later, {})[0].cost).toBe(6);
});

test.each([
  [0, ["a", "transcripts"]],
  [9, ["transcripts"]],
])("a flood of counters that cost %i each leaves %j", (cost, kept) => {
  const count = (counter, cost, day) => ({ day, counter, cost, tokens: 1, unpriced: [] });
  const flood = Array.from({ length: 6000 }, (_, n) => count(`f${n}`, cost, "2026-04-02"));
  const merged = mergeCounts([count("a", 3, "2026-04-01"), count("transcripts", 2, "2026-04-01")], flood, "2026-04-01");
  expect(merged.filter(({ day }) => day === "2026-04-01").map(({ counter }) => counter)).toEqual(kept);
  expect(merged).toHaveLength(5001);
});

test("whatever a host claims to have spent fits in a label", () => {
  const huge = { tokens: 5e15, cost: 5e12 };
  const labels = encodeMarks({
    spent: { day: "2026-04-01", daily: huge, monthly: huge, unpriced: true },
    resumed: { day: "2026-04-01", daily: 0.1 + 0.2, monthly: 5e12 },
  });
  expect(Object.values(labels).filter((label) => !LABEL_VALUE.test(label))).toEqual([]);
  expect(marksOf({ labels }).resumed).toEqual({ day: "2026-04-01", daily: 0.3, monthly: 5e12 });
});
