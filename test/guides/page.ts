import { stripVTControlCharacters } from "node:util";

/** In a guide's output, this line stands for lines that are left out. */
const GAP = "…";

/** What differs from one run to the next. */
const VARYING = {
  time: /\b\d{4}-\d\d-\d\d(T[\d:.]+Z)?|\b\d{8}T\d{6}Z/g,
  id: /\b[0-9a-f]{6,}\b|SHA256:[\w+/]+/g,
  duration: /\b[\d.]+ (s|min)\b/g,
  size: /\b[\d.]+ [kMG]B\b/g,
  port: /(?<=127\.0\.0\.1:)\d+/g,
};

function masked(line) {
  const mask = (text, [name, pattern]) => text.replace(pattern, `<${name}>`);
  return Object.entries(VARYING).reduce(mask, line).replace(/\s+/g, " ").trim();
}

/** The fenced blocks of a page, as `{ language, text, at }`. `at` is the number of lines before the text. */
export function blocksOf(page) {
  return [...page.matchAll(/^```(\w+)\n(.*?)\n```$/gms)].map(({ 1: language, 2: text, index }) => ({
    language,
    text,
    at: page.slice(0, index).split("\n").length,
  }));
}

/** The commands of a console block, each with the output that the block shows for it and the line where that starts. */
export function commandsOf({ text, at }) {
  const commands = [];
  for (const [index, line] of text.split("\n").entries()) {
    if (line.startsWith("$ ")) commands.push({ command: line.slice(2), shown: [], at: at + index + 1 });
    else commands.at(-1).shown.push(line);
  }
  return commands;
}

/** A command line's words. It knows a shell's quotes, and nothing else of a shell. */
export function wordsOf(command) {
  return [...command.matchAll(/"([^"]*)"|'([^']*)'|(\S+)/g)].map(
    ([, double, single, bare]) => double ?? single ?? bare,
  );
}

/**
 * The shown lines, unchanged if they were all printed in this order. Any other gives way to the printed line that is
 * most like it, or goes if none is left.
 */
export function corrected(shown, printed) {
  const left = stripVTControlCharacters(printed)
    .split("\n")
    .map((line) => line.trimEnd());
  return shown.flatMap((line) => {
    if (line === GAP) return [line];
    const at = left.findIndex((candidate) => masked(candidate) === masked(line));
    if (at < 0) return left.toSorted((a, b) => likeness(b, line) - likeness(a, line)).slice(0, 1);
    left.splice(0, at + 1);
    return [line];
  });
}

function likeness(one, other) {
  const [a, b] = [one, other].map((line) => new Set(masked(line).split(" ")));
  return a.intersection(b).size / a.union(b).size;
}
