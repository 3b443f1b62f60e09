import { expect, test } from "vitest";
import { pluginFailures } from "../../src/openclaw/wire/plugins.ts";

const failuresOf = (replies) => pluginFailures(async (method, _, schema) => schema.parse(replies[method] ?? {}));
const error = (id, failurePhase, origin = "config") => ({ id, origin, failurePhase, error: `${id}\n\u001b broke` });

test("a gateway with no plugins has no failures", async () => {
  expect(await failuresOf({})).toEqual([]);
});

test("only the release's own plugins fail, and only while they load or register", async () => {
  const errors = [error("a", "register"), error("b", "load"), error("c", "service"), error("d", "load", "bundled")];
  expect(await failuresOf({ health: { plugins: { errors } } })).toEqual([
    { id: "a", problem: "a broke" },
    { id: "b", problem: "b broke" },
  ]);
});

test("a plugin that OpenClaw set aside or skipped has failed, unless it is disabled or another copy loaded", async () => {
  const on = { enabled: true };
  const unavailable = ["aside", "twin", "stranger"].map((id) => ({ id, diagnostic: { detail: "It is damaged." } }));
  const warnings = ["new", "off"].map((id) => ({
    message: `plugin ${id}: plugin requires OpenClaw >=2027.1.1, but this host is 2026.9.6; skipping load`,
  }));
  const parsed = { plugins: { entries: { aside: on, twin: on, new: on, off: { enabled: false } } } };
  const replies = { health: { plugins: { loaded: ["twin"], unavailable } }, "config.get": { parsed, warnings } };
  expect(await failuresOf(replies)).toEqual([
    { id: "aside", problem: "It is damaged." },
    { id: "new", problem: "plugin requires OpenClaw >=2027.1.1, but this host is 2026.9.6" },
  ]);
});
