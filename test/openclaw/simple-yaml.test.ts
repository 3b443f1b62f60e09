import fc from "fast-check";
import { expect, test } from "vitest";
import { parseDocument } from "yaml";
import { readSimpleYaml } from "../../src/openclaw/simple-yaml.ts";

const USUAL = [
  "name: tides\ndescription: Tells the tides, in C# or at https://example.com/a#b. Größe 🌊\nuser-invocable: false",
  'description: "Says \\"hi\\": twice\\n"\nmetadata: {"openclaw":{"requires":{"bins":["jq"],"env":[]},"always":true}}',
  "metadata:\n  openclaw:\n    requires:\n      bins: [jq, curl]\n    os: { linux: true }\n  author: Ada\nname: a",
  'metadata:\n  {\n    "openclaw":\n      {\n        "requires": { "bins": ["gh"] },\n        "os": [\n "a",\n ],\n      },\n  }\nname: b',
];

function fullyParsed(source) {
  const document = parseDocument(source, { schema: "core", logLevel: "error" });
  return document.errors.length > 0 ? document.errors[0].message : (document.toJS() ?? {});
}

test.each(USUAL)("it reads %j as the full parser does", (source) => {
  expect(readSimpleYaml(source)).toEqual(fullyParsed(source));
});

test.each([
  ["a key twice", "a: b\na: c"],
  ["a key twice in brackets", 'a: {"b": c, b: d}'],
  ["a key that every object has", 'a: {"__proto__": {b: c}}'],
  ["text that goes on in the next line", "a: b\n  c"],
  ["a bracket at the margin", "a: [b,\nc]"],
  ["brackets without end", `a: ${"[".repeat(100_000)}`],
])("it leaves %s to the full parser", (_, source) => {
  expect(readSimpleYaml(source)).toBeUndefined();
});

test("whatever it reads of damaged frontmatter, the full parser reads the same", () => {
  const pieces = [..." \n\t:,#-[]{}\"'\\*&!|>?%@a1.~", "", "\n  ", ": ", " #", "null", "True", "name: a\n", "\u2028"];
  const edit = fc.record({ at: fc.nat(), cut: fc.nat(3), piece: fc.constantFrom(...pieces) });
  let read = 0;
  const property = fc.property(
    fc.constantFrom(...USUAL),
    fc.noBias(fc.array(edit, { minLength: 1, maxLength: 3 })),
    (usual, edits) => {
      const source = edits.reduce((text, { at, cut, piece }) => {
        const place = at % (text.length + 1);
        return text.slice(0, place) + piece + text.slice(place + cut);
      }, usual);
      const fields = readSimpleYaml(source);
      if (!fields) return;
      read++;
      expect(fields).toEqual(fullyParsed(source));
    },
  );
  fc.assert(property, { seed: 1, numRuns: 10_000 });
  expect(read).toBeGreaterThan(500);
});
