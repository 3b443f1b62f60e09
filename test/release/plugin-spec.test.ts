import { join } from "node:path";
import { expect, test } from "vitest";
import { buildRelease } from "../../src/release/build/release.ts";
import { manifestOf, poolIn, problemsOf } from "../support/release.ts";
import { tempDir } from "../support/temp.ts";

const poolWith = (...plugins) => poolIn(tempDir(), { skills: [], plugins });

test.for([
  ["clawhub:@openclaw/brave-plugin@2026.9.5", 'Write "@openclaw/brave-plugin@2026.9.5", which is the same plugin'],
  ["ClawHub:notes@1.0.0", "List its npm package, or download it"],
  ["npm-pack:vendor/notes.tgz", 'Write "./vendor/notes.tgz"'],
  ["notes.tar", 'Write "./notes.tar"'],
  ["notes.zip", "Unpack it"],
  ["https://example.com/notes.zip", "Unpack it"],
  ["git:github.com/acme/notes@v1", "Clone and build it"],
  ["ssh://git@example.com/notes.git", "Clone and build it"],
  ["link:../notes", "List an npm package as name@version"],
])("%s is refused with its cure", async ([spec, cure]) => {
  expect(await problemsOf(poolWith(spec))).toEqual([expect.stringContaining(`cannot fetch "${spec}". ${cure}`)]);
});

test("what npm fetches is kept, and OpenClaw's npm: prefix is dropped", async () => {
  const kept = ["a@npm:b@1.0.0", "git+https://example.com/a.git#v1", "github:acme/a", "https://example.com/a.tgz"];
  const { npmPlugins } = await manifestOf(
    poolWith("npm:@openclaw/slack@2026.9.6", "@openclaw/slack@2026.9.6", ...kept),
  );
  expect(npmPlugins).toEqual(["@openclaw/slack@2026.9.6", ...kept]);
});

test("a local copy of an official plugin draws a warning", async () => {
  const dir = tempDir({
    "p/package.json": '{ "name": "@openclaw/discord", "version": "2026.9.6" }',
    "p/openclaw.plugin.json": '{ "id": "discord", "configSchema": {} }',
  });
  const { warnings } = await buildRelease(poolWith(join(dir, "p")));
  expect(warnings).toEqual([expect.stringContaining('List it as "@openclaw/discord@2026.9.6" instead.')]);
});
