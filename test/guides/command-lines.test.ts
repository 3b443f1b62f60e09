import { globSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { Command } from "commander";
import { beforeAll, expect, test, vi } from "vitest";
import { runCli } from "../support/cli.ts";
import { blocksOf, wordsOf } from "./page.ts";

const ROOT = join(import.meta.dirname, "../..");

/** Creel's arguments in a line of shell, up to a comment, a pipe, a redirection or the end of a substitution. */
const CALL = /(?:^|[ (]|bin\/)creel(?:\.js)? ((?:"[^"]*"|'[^']*'|[^"'#|&;<>)\n])+)/gm;

const callsIn = (page) =>
  blocksOf(page)
    .filter(({ language }) => language === "sh")
    .flatMap(({ text }) => [
      ...text
        .replaceAll("\\\n", "")
        .replace(/(^|\s)#.*/g, "")
        .matchAll(CALL),
    ])
    .map(([, call]) => call.trim());

async function refusalsOf(calls) {
  const refusals = [];
  for (const call of calls) {
    const { code, stderr } = await runCli(wordsOf(call));
    if (code !== 0) refusals.push(`creel ${call}: ${stderr.split("\n")[0]}`);
  }
  return refusals;
}

// The real parser reads each line, and no command does its work.
beforeAll(() => {
  const { action } = Command.prototype;
  return vi.spyOn(Command.prototype, "action").mockImplementation(function () {
    return action.call(this, () => {});
  }).mockRestore;
});

test("every call of Creel in an sh block of the docs parses", async () => {
  const pages = globSync(["README.md", "docs/**/*.md"], { cwd: ROOT });
  const calls = pages.flatMap((page) => callsIn(readFileSync(join(ROOT, page), "utf8")));
  expect(calls.length).toBeGreaterThan(10);
  expect(await refusalsOf(calls)).toEqual([]);
});

test("a wrong command, flag or argument is found, wherever in a line the call is", async () => {
  const page =
    "```sh\nnpx creel stauts # a comment\nT=$(creel token create a --scoop read)\ncreel up && creel wake\n```";
  expect(await refusalsOf(callsIn(page))).toEqual([
    expect.stringMatching(/^creel stauts: /),
    expect.stringMatching(/^creel token create a --scoop read: /),
    expect.stringMatching(/^creel wake: /),
  ]);
});
