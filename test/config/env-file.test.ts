import { join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { parseEnvFile } from "../../src/config/env-file.ts";
import { readEnv } from "../../src/config/load.ts";
import { tempDir } from "../support/temp.ts";
import { fleet, load, refusal } from "./fixtures.ts";

test.each([
  ["A=1", "1"],
  ["  export\tA = 1  ", "1"],
  ["A=", ""],
  ["A= # nothing yet", ""],
  ["A=a#b==  # note", "a#b=="],
  ["A=$HOME", "$HOME"],
  ["A='a \\n # b' # note", "a \\n # b"],
  ['A="a\\n\\"b\\" \\d"', 'a\n"b" \\d'],
  ['A="one\nB=two\n# three"', "one\nB=two\n# three"],
  ["# A=0\n\nA=1\nA=2", "2"],
])("reads %j", (text, value) => {
  expect(parseEnvFile(text, ".env")).toEqual({ values: { A: value }, problems: [] });
});

test.each(["sk-marker", "A: sk-marker", "my key=sk-marker", 'A="sk-marker', "A='a' sk-marker", "A=“sk-marker”"])(
  "names the line of %j, and does not repeat it",
  async (line) => {
    const message = await refusal(fleet(), { ".env": `OK="1\n2"\n${line}\nB=1\n` });
    expect(message).toMatch(/^\.env:3:1 {2}.*$/);
    expect(message).not.toContain("marker");
  },
);

test("any text survives double quotes", () => {
  const property = fc.property(fc.string({ unit: fc.constantFrom(..."a \n\"'\\#=$n") }), (value) => {
    const { values } = parseEnvFile(`A="${value.replace(/["\\]/g, "\\$&")}"\nB=1`, ".env");
    expect(values).toEqual({ A: value, B: "1" });
  });
  fc.assert(property, { seed: 1 });
});

test("the process environment wins", async () => {
  const { env } = await load(fleet(), { ".env": "A=file\nB=file" }, { A: "process", B: undefined });
  expect(env).toEqual({ A: "process", B: "file" });
});

test("a folder called .env is passed over", async () => {
  expect((await load(fleet(), { ".env/bin/python": "" })).env).toEqual({});
});

test("a key's path in .env starts from that file's folder", async () => {
  const dir = tempDir({ ".env": "CREEL_SSH_KEY=./keys/deploy\n", "keys/deploy": "" });
  expect((await readEnv(dir, {})).env.CREEL_SSH_KEY).toBe(join(dir, "keys/deploy"));
  expect((await readEnv(dir, { CREEL_SSH_KEY: "./keys/deploy" })).env.CREEL_SSH_KEY).toBe("./keys/deploy");
});
