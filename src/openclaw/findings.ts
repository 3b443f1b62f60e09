import { relative } from "node:path";
import { CreelError, usageError } from "../support/errors.ts";
import { count } from "../support/words.ts";

const MOST_SHOWN = 100;

/** Where a finding is: a file, and a line if one is to blame. */
export interface Place {
  file: string;
  line?: number | undefined;
}

/** Takes findings about a config, each with the path of its setting, which tells what file to name. */
export type Report = Record<"refuse" | "warn", (path: string[], text: string) => void>;

/** For a config that is not the user's to correct. */
export const QUIET: Report = { refuse() {}, warn() {} };

/** Gathers what is wrong with a user's files, so that they hear of everything at once. */
export class Findings {
  /** A file that several instances share is read for each, and its problems are told once. */
  readonly #problems = new Set<string>();
  readonly warnings: string[] = [];

  refuse(place: Place, text: string): void {
    this.#problems.add(`${show(place)}  ${printable(text)}`);
  }

  warn(place: Place, text: string): void {
    this.warnings.push(`${show(place)}  ${printable(text)}`);
  }

  /** Runs a reader that stops at its first fault, and keeps that fault as one more problem. */
  async attempt<T>(read: () => Promise<T>): Promise<T | undefined> {
    try {
      return await read();
    } catch (error) {
      if (!(error instanceof CreelError)) throw error;
      this.#problems.add(`${error.message} ${error.hint}`);
      return undefined;
    }
  }

  assertNoProblems(): void {
    const total = this.#problems.size;
    if (total === 0) return;
    const lines = [...this.#problems].slice(0, MOST_SHOWN);
    if (total > MOST_SHOWN) lines.push(`And ${total - MOST_SHOWN} more.`);
    throw usageError("invalid_release", lines.join("\n"), `Fix ${count(total, "problem")} and run the command again.`);
  }
}

export function show({ file, line }: Place): string {
  const near = relative(process.cwd(), file);
  const path = printable(near === "" || near.startsWith("..") ? file : near);
  return line === undefined ? path : `${path}:${line}`;
}

/** A control character in a user's text must not reach the terminal. */
function printable(text: string): string {
  return text.replace(/\p{Cc}/gu, (char) => `\\x${char.charCodeAt(0).toString(16).padStart(2, "0")}`);
}
