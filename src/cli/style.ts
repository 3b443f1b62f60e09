import { stripVTControlCharacters, styleText } from "node:util";
import type { Io, Screen } from "./io.ts";

export type Paint = (style: "bold" | "dim" | "red" | "green" | "yellow" | "cyan", text: string) => string;

export function isLive(screen: Screen, env: Io["env"]): boolean {
  return screen.isTTY === true && screen.rows !== 0 && env.TERM !== "dumb" && !env.CI;
}

export function painter(screen: Screen, env: Io["env"]): Paint {
  const forced = env.FORCE_COLOR !== undefined && env.FORCE_COLOR !== "0";
  const coloured = !env.NO_COLOR && (forced || isLive(screen, env));
  return (style, text) => (coloured ? styleText(style, text, { validateStream: false }) : text);
}

/** Text from an agent or a host must not be able to drive the terminal. */
export function printable(text: string): string {
  return stripVTControlCharacters(text).replace(/[^\P{Cc}\n\t]/gu, "");
}

/** Columns two spaces apart. Cells may be painted. */
export function table(rows: readonly (readonly string[])[]): string[] {
  const width = (cell = "") => stripVTControlCharacters(cell).length;
  const widths = (rows[0] ?? []).map((_, column) => rows.reduce((most, row) => Math.max(most, width(row[column])), 0));
  return rows.map((row) =>
    row
      .map((cell, column) => cell + " ".repeat((widths[column] ?? 0) - width(cell)))
      .join("  ")
      .trimEnd(),
  );
}

/** A table under a heading, or one sentence when it would be empty. */
export function listing(
  paint: Paint,
  head: readonly string[],
  rows: readonly (readonly string[])[],
  empty: string,
): string[] {
  return rows.length === 0 ? [empty] : table([head.map((title) => paint("dim", title.toUpperCase())), ...rows]);
}
