import { execFileSync } from "node:child_process";
import fc from "fast-check";
import { expect, test } from "vitest";
import { commandLine, sh } from "../../src/host/shell.ts";

const run = (script) => execFileSync("sh", ["-c", commandLine(script)], { encoding: "utf8" });
const special = fc.constantFrom(..."'\"\\$`!\n\r\t *?;&|<>(){}#~%=-07c", "\\n", "\\c", "$(echo x)", "${HOME}");
const character = fc.string({ unit: "binary", maxLength: 1 }).filter((text) => text !== "\0");
const words = fc.array(fc.string({ unit: fc.oneof(special, character) }), { minLength: 1, maxLength: 20 });

test("any text reaches a real shell as the same word, however deeply it is nested", () => {
  const property = fc.property(words, fc.nat(2), (values, depth) => {
    let script = sh`printf '%s\0' ${values}`;
    for (let level = 0; level < depth; level++) script = sh`sh -c ${script.text}`;
    expect(run(script)).toBe(values.map((value) => `${value}\0`).join(""));
  });
  fc.assert(property, { seed: 20260906, numRuns: 100 });
});

test("the login shell sees none of the characters that csh and fish read their own way", () => {
  const property = fc.property(words, (values) => {
    const word = /^exec sh -ec '[^']+' creel '([^']*)'$/.exec(commandLine(sh`echo ${values}`))?.[1];
    expect(word?.replace(/\\0[0-7]{3}/g, "")).toMatch(/^[^\\!\n\r]+$/);
  });
  fc.assert(property, { seed: 20260906 });
});

test("a script stops at its first failure", () => {
  expect(() => run(sh`false; echo reached`)).toThrow(expect.objectContaining({ status: 1, stdout: "" }));
});

test("a NUL is refused, since it would cut the word short", () => {
  expect(() => sh`echo ${"a\0b"}`).toThrow("NUL");
});
