import { ENV_NAME } from "./names.ts";

const ASSIGNMENT = /^\s*(?:export\s+)?([^=]*?)\s*=(.*)$/s;
const QUOTED = /^(?:"((?:[^"\\]|\\.)*)"|'([^']*)')[^\S\n]*(?:#[^\n]*)?(?=\n|$)/s;
const ESCAPES: Record<string, string> = { n: "\n", r: "\r", t: "\t", '"': '"', "\\": "\\", $: "$" };

/**
 * Node's own parser skips a line that it cannot read, and a secret would then go missing with no word of why.
 * A problem names its line and never repeats it.
 */
export function parseEnvFile(text: string, file: string): { values: Record<string, string>; problems: string[] } {
  const values = new Map<string, string>();
  const problems: string[] = [];
  const lines = text.split("\n");
  for (let index = 0; index < lines.length; index++) {
    const line = lines[index] ?? "";
    if (/^\s*(#|$)/.test(line)) continue;
    const refuse = (message: string) => problems.push(`${file}:${index + 1}:1  ${message}`);
    const [, name = "", rest = ""] = ASSIGNMENT.exec(line) ?? [];
    const value = rest.trimStart();
    if (!ENV_NAME.test(name)) {
      refuse("Expected NAME=value, with letters, digits and _ in the name. Correct the line, or start it with #.");
    } else if (/^[“”„‘’]/.test(value)) {
      refuse(`${name}  Curly quotes would become part of the value. Use straight ones (").`);
    } else if (/^["']/.test(value)) {
      const [whole, double, single = ""] = QUOTED.exec([value, ...lines.slice(index + 1)].join("\n")) ?? [];
      if (whole === undefined) {
        refuse(`${name}  The quote is not closed, or text follows it. End the value with the quote that opened it.`);
        continue;
      }
      values.set(name, double?.replace(/\\(.)/gs, (written, letter: string) => ESCAPES[letter] ?? written) ?? single);
      index += whole.split("\n").length - 1;
    } else {
      // As in a shell, # starts a comment only after a space: passwords hold it too.
      values.set(name, rest.replace(/\s#.*/s, "").trim());
    }
  }
  return { values: Object.fromEntries(values), problems };
}

/** The line that `parseEnvFile` reads as this value. */
export function envLine(name: string, value: string): string {
  if (/^[\w@%+=:,./-]*$/.test(value)) return `${name}=${value}`;
  const escaped = value
    .replace(/["\\$]/g, "\\$&")
    .replaceAll("\n", "\\n")
    .replaceAll("\r", "\\r");
  return `${name}="${escaped}"`;
}
