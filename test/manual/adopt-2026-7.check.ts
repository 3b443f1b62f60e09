import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { cachedOpenClaw, fingerprint, fleetToAdoptInto, foldersOfJob, livedInOpenClaw } from "../support/stock.ts";
import { tempDir, writeFiles } from "../support/temp.ts";

const VERSION = "2026.7.1";

function installed() {
  const openclaw = cachedOpenClaw(VERSION);
  const install = ["install", "--ignore-scripts", "--prefix", join(openclaw, "../.."), `openclaw@${VERSION}`];
  if (!existsSync(openclaw)) execFileSync("npm", install);
  return openclaw;
}

test(`an agent on OpenClaw ${VERSION}, whose conversations are files, answers its paired user after an adoption`, async () => {
  // This version would otherwise fetch a price list at its start.
  const source = await livedInOpenClaw(installed(), { models: { pricing: { enabled: false } } });
  writeFiles(source.home, { "assistant/TOOLS.md": "The lamp is a Fresnel.\n" });
  const { ok, creel, configure, onHost } = await fleetToAdoptInto();
  const refusal = async (what) => (await creel("adopt", what, "--server", "main-1")).json.error.code;

  expect(await refusal(source.state)).toBe("source_running");
  await source.stop();
  const archive = join(tempDir(), "state.tar.gz");
  await source.run("backup", "create", "--output", archive);
  expect(await refusal(archive)).toBe("archive_incomplete");

  const before = fingerprint(source.home);
  const { settings } = await ok("adopt", source.state, "--server", "main-1");
  expect(fingerprint(source.home)).toBe(before);
  configure({ pools: { main: settings } });
  await ok("deploy", "--no-snapshot");
  await source.expectWhole("The lamp needs oil.");
  // The migration moves this file's text into AGENTS.md, and the deploy must not undo that.
  expect(source.model.requests.at(-1).body).toContain("The lamp is a Fresnel.");
  const state = (await onHost("pwd -P")).trim();
  expect(foldersOfJob(state)).toEqual([state]);
  await ok("backup", "create");
});
