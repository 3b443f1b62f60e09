import { join } from "node:path";
import { expect, test } from "vitest";
import { closest } from "../../src/support/suggest.ts";
import { decodeText, readText } from "../../src/support/text.ts";
import { tempDir } from "../support/temp.ts";

const TEXT = "a: café\nb: 東京 🦞\n";
const utf16 = (text) => Buffer.from(text, "utf16le");

test.each([
  ["UTF-8", Buffer.from(TEXT)],
  ["a byte-order mark", Buffer.from(`\uFEFF${TEXT}`)],
  ["UTF-16LE", utf16(`\uFEFF${TEXT}`)],
  ["UTF-16BE", utf16(`\uFEFF${TEXT}`).swap16()],
  ["unmarked UTF-16LE", utf16(TEXT)],
  ["unmarked UTF-16BE", utf16(TEXT).swap16()],
  ["CRLF", Buffer.from(TEXT.replaceAll("\n", "\r\n"))],
  ["CR", Buffer.from(TEXT.replaceAll("\n", "\r"))],
])("decodes %s", (_, bytes) => {
  expect(decodeText(bytes, "f")).toBe(TEXT);
});

test.each([
  [Buffer.from("a\r\nb\r\ncafé", "latin1"), /^f:3 .*legacy code page/],
  [utf16(`\uFEFF${TEXT}`).subarray(0, -1), /cut off/],
  [Buffer.from([0xff, 0xfe, 0, 0, 0x61, 0, 0, 0]), /not UTF-8 or UTF-16/],
])("refuses what it would have to guess at (%#)", (bytes, message) => {
  expect(() => decodeText(bytes, "f")).toThrow(message);
});

test("reads up to the limit, and says why a file cannot be read", async () => {
  const dir = tempDir({ four: "1234" });
  expect(await readText(join(dir, "four"), { limit: 4 })).toBe("1234");
  await expect(readText(join(dir, "four"), { limit: 3 })).rejects.toMatchObject({ code: "file_too_large" });
  await expect(readText(join(dir, "none"))).rejects.toMatchObject({ code: "file_not_found", exitCode: 2 });
  await expect(readText(dir)).rejects.toMatchObject({ code: "not_a_file" });
});

test.each([
  ["regoin", "region"],
  ["plans", "plan"],
  ["LOAD_BALANCER", "loadBalancer"],
  ["colour", undefined],
  ["", undefined],
])("the closest to %j is %s", (word, meant) => {
  expect(closest(word, ["a", "region", "plan", "loadBalancer"])).toBe(meant);
});
