import { expect, test } from "vitest";
import { blocksOf, commandsOf, corrected } from "./page.ts";

const PRINTED = `+ create  acme-main-1  cx23 in fsn1
Monthly cost: €4.50
✓ acme-main-1 runs 4f1c9a2e07b3 (1.2 s)
Backed up 12 kB at 2026-01-01T03:00:00Z to http://127.0.0.1:4000`;

test("a console block is read as commands, each with its output and the place of that", () => {
  const [block] = blocksOf("# Title\n\n```console\n$ creel up\nDone.\n$ creel status\n```\n");
  expect(commandsOf(block)).toEqual([
    { command: "creel up", shown: ["Done."], at: 4 },
    { command: "creel status", shown: [], at: 6 },
  ]);
});

test("shown output may leave lines out, and differ in ids, times, sizes, ports and padding", () => {
  const shown = [
    "+ create acme-main-1 cx23 in fsn1",
    "…",
    "✓ acme-main-1 runs 7be01d3aa910 (48 s)",
    "Backed up 3 MB at 2027-05-06T07:08:09Z to http://127.0.0.1:5",
  ];
  expect(corrected(shown, PRINTED)).toEqual(shown);
});

test.for([
  ["another word", ["Monthly price: €4.50"], ["Monthly cost: €4.50"]],
  ["another price", ["Monthly cost: €4.60"], ["Monthly cost: €4.50"]],
  ["part of a line", ["Monthly cost:"], ["Monthly cost: €4.50"]],
  ["another instance", ["+ create  acme-main-2  cx23 in fsn1"], [PRINTED.split("\n")[0]]],
  ["another order", PRINTED.split("\n").slice(2).reverse(), [PRINTED.split("\n")[3]]],
])("shown output with %s is corrected", ([, shown, right]) => {
  expect(corrected(shown, PRINTED)).toEqual(right);
});
