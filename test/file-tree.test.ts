import { readdirSync, readFileSync, readlinkSync, statSync } from "node:fs";
import { join } from "node:path";
import { Readable } from "node:stream";
import { gzipSync } from "node:zlib";
import { Header } from "tar";
import { expect, test } from "vitest";
import { FileTree } from "../src/support/file-tree.ts";
import { tempDir } from "./support/temp.ts";

const file = (path, mode = 0o644) => ({ path, type: "File", size: 2, mode });
const link = (path, linkpath, type = "SymbolicLink") => ({ path, type, linkpath, size: 0 });

function tarOf(entries) {
  const blocks = entries.flatMap((entry) => {
    const header = Buffer.alloc(512);
    new Header(entry).encode(header);
    return entry.size ? [header, Buffer.alloc(512, "hi")] : header;
  });
  return Buffer.concat([...blocks, Buffer.alloc(1024)]);
}

test.each([
  ["a path with ..", () => tarOf([file("../../outside/new")])],
  ["an absolute path", (outside) => tarOf([file(`${outside}/new`)])],
  ["a file below a link", (outside) => tarOf([link("a", outside), file("a/new")])],
  ["a file in a link's place", (outside) => tarOf([link("a", `${outside}/kept`), file("a")])],
  ["a link below a link", (outside) => tarOf([link("a", outside), link("a/new", "x")])],
  ["a hard link to a file outside", () => tarOf([link("a", "../../outside/kept", "Link")])],
  ["a hard link through a link", (outside) => tarOf([link("a", outside), link("b", "a/kept", "Link")])],
  ["a cut tar", () => tarOf([file("a")]).subarray(0, 513)],
  ["a cut gzip", () => gzipSync(tarOf([file("a")])).subarray(0, -6)],
  ["an empty file", () => Buffer.alloc(0)],
])("%s is refused, and nothing outside is touched", async (_, make) => {
  const dir = tempDir({ "outside/kept": "as it was" });
  const outside = join(dir, "outside");
  await using tree = await FileTree.create(join(dir, "tree-"));
  await expect(tree.extract(Readable.from([make(outside)]), "in", "x.tar")).rejects.toMatchObject({
    code: "bad_archive",
  });
  expect([readdirSync(outside), readFileSync(join(outside, "kept"), "utf8")]).toEqual([["kept"], "as it was"]);
});

test("links are no way out until they are made, and move with their folder", async () => {
  await using tree = await FileTree.create(join(tempDir(), "tree-"));
  const entries = [
    file("a/run", 0o4777),
    link("a/etc", "/etc"),
    link("a/copy", "a/run", "Link"),
    link("a/pipe", "", "FIFO"),
  ];
  await tree.extract(Readable.from([gzipSync(tarOf(entries))]), "in", "x.tar");
  await tree.move("in/a", "out");
  expect(readdirSync(tree.locate("out")).sort()).toEqual(["copy", "run"]);
  expect(statSync(tree.locate("out/run")).mode & 0o7722).toBe(0o700);
  await tree.makeLinks("out");
  expect(readlinkSync(tree.locate("out/etc"))).toBe("/etc");
});
