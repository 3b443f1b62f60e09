import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { parse } from "yaml";
import { blocksOf, commandsOf, corrected } from "./page.ts";

export const GUIDES = join(import.meta.dirname, "../../docs/guides");

/**
 * Follows a guide from top to bottom, and compares the output that it shows with what was printed. The guide is the
 * test's snapshot, so `vitest run FILE --update` rewrites the lines that have changed. SHOW_GUIDES=1 prints all output.
 *
 * `reader.type(command, answer)` gives `{ code, printed }`, and `reader.merge(settings)` takes a yaml block.
 * `steps` has what the prose asks for, by the start of a command:
 *   before(command)  runs first, and may give a command to type in its place
 *   answer           to "Go ahead?", "y" by default
 *   exits            the exit code, 0 by default
 *   after(printed)   runs last
 */
export async function follow(name, reader, steps = {}) {
  const file = join(GUIDES, `${name}.md`);
  const page = readFileSync(file, "utf8");
  const unused = new Set(Object.keys(steps));
  const outputs = [];
  const blocks = blocksOf(page);
  // A yaml block after the last command changes no output, and would be in the way of the next guide.
  for (const block of blocks.slice(0, blocks.findLastIndex(({ language }) => language === "console") + 1)) {
    if (block.language === "yaml") await reader.merge(parse(block.text));
    if (block.language !== "console") continue;
    for (const { command, shown, at } of commandsOf(block)) {
      const key = [...unused].find((start) => command.startsWith(start));
      unused.delete(key);
      const { before, answer = "y", exits = 0, after } = steps[key] ?? {};
      const instead = await before?.(command);
      const { code, printed } = await reader.type(typeof instead === "string" ? instead : command, answer);
      const transcript = `${name}.md:${at}\n$ ${command}\n${printed}`;
      if (process.env.SHOW_GUIDES) console.log(transcript);
      expect(code, transcript).toBe(exits);
      outputs.push({ at, shown, printed });
      await after?.(printed);
    }
  }
  expect([...unused], `the commands that ${name}.md no longer has`).toEqual([]);

  const lines = page.split("\n");
  for (const { at, shown, printed } of outputs.toReversed())
    lines.splice(at, shown.length, ...corrected(shown, printed));
  await expect.soft(lines.join("\n")).toMatchFileSnapshot(file);
}

/** Collects what a terminal shows, and types the answer when Creel asks for consent. */
export function watch(screen, keyboard, answer) {
  const seen = { text: "" };
  screen.setEncoding("utf8").on("data", (chunk) => {
    seen.text += chunk;
    if (chunk.includes("[y/N]")) keyboard.write(`${answer}\n`);
  });
  return seen;
}
