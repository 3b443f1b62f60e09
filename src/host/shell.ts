import { randomUUID } from "node:crypto";

/** POSIX shell text in which every value is quoted. Only `sh` makes one. */
class Script {
  readonly #text: string;

  constructor(text: string) {
    this.#text = text;
  }

  get text(): string {
    return this.#text;
  }
}

export type { Script };

type Part = string | number | Script;

/**
 * Builds remote shell. A string or number becomes one quoted word, a script is spliced in as it is, and an array
 * gives one of those for each item. So never put a value inside quotes of your own: write `"$home"/${name}`.
 * Backslashes reach the shell as typed, but for the one in `\${`.
 */
export function sh(template: TemplateStringsArray, ...values: (Part | readonly Part[])[]): Script {
  const raw = template.raw.map((text) => text.replaceAll("\\${", "${"));
  return new Script(String.raw({ raw }, ...values.map((value) => [value].flat().map(render).join(" "))));
}

/** One script after another. */
export function lines(scripts: readonly Script[]): Script {
  return new Script(scripts.map((script) => script.text).join("\n"));
}

/** Gives a command this text and a line break as its input, or none. A here-document keeps it out of every argument list. */
export function withInput(command: Script, input: string | undefined): Script {
  if (input === undefined) return sh`${command} < /dev/null`;
  if (input.includes("\0")) throw new RangeError("A shell's input cannot hold a NUL character.");
  const end = randomUUID();
  return new Script(`${command.text} << '${end}'\n${input}\n${end}`);
}

/**
 * The command for an SSH exec request, which the login shell reads first. That may be csh or fish, so the script
 * travels as one word with none of the characters that shells disagree about. It stops at its first failed command.
 */
export function commandLine(script: Script): string {
  const word = script.text.replace(/['\\!\n\r]/g, (char) => `\\0${char.charCodeAt(0).toString(8).padStart(3, "0")}`);
  return `exec sh -ec 'eval "$(printf %b "$1")"' creel '${word}'`;
}

function render(part: Part): string {
  if (part instanceof Script) return part.text;
  const text = String(part);
  if (text.includes("\0")) throw new RangeError("A shell word cannot hold a NUL character.");
  return `'${text.replaceAll("'", "'\\''")}'`;
}
