import { existsSync, globSync, readFileSync } from "node:fs";
import { dirname, join, relative, resolve } from "node:path";
import { describe, expect, test } from "vitest";
import { parse } from "yaml";
import { fleet } from "../src/config/schema/fleet.ts";
import { Label } from "../src/model/labels.ts";
import { PROVIDER_TYPES } from "../src/providers/descriptors.ts";

const ROOT = join(import.meta.dirname, "..");
const read = (path) => readFileSync(join(ROOT, path), "utf8");
const files = (...patterns) => globSync(patterns, { cwd: ROOT }).sort();
const PAGES = files("README.md", "docs/**/*.md");

describe("the docs", () => {
  test("link only to files and headings that exist", () => {
    const anchors = (path) =>
      [...read(path).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
        title
          .toLowerCase()
          .replace(/[^\w -]/g, "")
          .replaceAll(" ", "-"),
      );
    const broken = PAGES.flatMap((page) =>
      [...read(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)/g)]
        .filter(([, path, anchor]) => {
          const target = path ? join(dirname(page), path) : page;
          return !existsSync(join(ROOT, target)) || (anchor && !anchors(target).includes(anchor));
        })
        .map(([link]) => `${page}: ${link}`),
    );
    expect(broken).toEqual([]);
  });

  test("are all listed in the index", () => {
    const unlisted = files("docs/**/*.md").filter(
      (page) => !read("docs/README.md").includes(`(${relative("docs", page)})`),
    );
    expect(unlisted).toEqual(["docs/README.md"]);
  });

  test("show only fleet.yaml examples that fit the schema", () => {
    const examples = PAGES.flatMap((page) =>
      [...read(page).matchAll(/```yaml\n(.*?)```/gs)]
        .map(([, text]) => ({ page, settings: parse(text) }))
        .filter(({ settings }) => !("jobs" in settings) && Object.keys(settings).some((key) => key in fleet.shape)),
    );
    expect(examples.length).toBeGreaterThan(8);
    for (const { page, settings } of examples) {
      const { error } = fleet.safeParse({ name: "acme", pools: { web: {} }, ...settings });
      expect(error?.issues, page).toBeUndefined();
    }
  });

  test("show a SKILL.md that keeps its requirements", () => {
    const [, text] = /```text\n(---\n.*?)```/s.exec(read("docs/releases.md"));
    expect(parse(text.split("---")[1]).metadata).toEqual({ openclaw: { requires: { bins: ["curl"] } } });
  });

  test("name every provider label", () => {
    expect(Object.values(Label).filter((label) => !read("docs/formats.md").includes(`\`${label}\``))).toEqual([]);
  });
});

describe("imports", () => {
  // A provider's descriptor is part of the config's schema. It names its adapter without loading it.
  const isDescriptor = (path) => /^src\/providers\/(\w+\/)?descriptors?\.ts$/.test(path);
  const importsOf = (path) =>
    [...read(path).matchAll(isDescriptor(path) ? /from "(\.[^"]+)"/g : /(?:from |import\()"(\.[^"]+)"/g)].map(
      ([, specifier]) => relative(ROOT, resolve(ROOT, dirname(path), specifier)),
    );
  const graph = new Map(files("src/*/**/*.ts").map((path) => [path, importsOf(path)]));

  test("point down the table in docs/architecture.md", () => {
    const layers = [...read("docs/architecture.md").matchAll(/^\| (`\w+\/`.*?) \|/gm)].flatMap(([, cell]) =>
      cell.match(/\w+/g),
    );
    const rank = (path) => layers.indexOf(isDescriptor(path) ? "config" : path.split("/")[1]);
    expect([...graph.keys()].filter((path) => rank(path) < 0)).toEqual([]);
    const upward = [...graph].flatMap(([path, targets]) =>
      targets.filter((target) => rank(target) < rank(path)).map((target) => `${path} → ${target}`),
    );
    expect(upward).toEqual([]);
  });

  test("leave it to providers/ to tell one provider from another", () => {
    const comparison = new RegExp(`(type|provider) [!=]== "(${PROVIDER_TYPES.join("|")})"`);
    const others = [...graph.keys()].filter((path) => !path.startsWith("src/providers/"));
    expect(others.filter((path) => comparison.test(read(path)))).toEqual([]);
  });

  test("form no cycle", () => {
    const [cycles, done] = [[], new Set()];
    const visit = (path, trail) => {
      if (trail.includes(path)) cycles.push([...trail.slice(trail.indexOf(path)), path].join(" → "));
      else if (!done.has(path)) for (const target of graph.get(path) ?? []) visit(target, [...trail, path]);
      done.add(path);
    };
    for (const path of graph.keys()) visit(path, []);
    expect(cycles).toEqual([]);
  });
});
