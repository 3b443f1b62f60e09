import { PassThrough } from "node:stream";
import { expect, test } from "vitest";
import { openProgress } from "../../src/cli/progress.ts";

test("a terminal that reports no size gets each step as a plain line", () => {
  const stderr = Object.assign(new PassThrough(), { isTTY: true, rows: 0, columns: 0 });
  using progress = openProgress({ stderr, env: {} });
  progress.show({ type: "step", target: "acme-web-1", text: "starting OpenClaw" });
  expect(String(stderr.read())).toBe("  acme-web-1: starting OpenClaw\n");
});
