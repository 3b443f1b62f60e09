import { existsSync, globSync, mkdirSync, readFileSync, rmSync, statSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { shipWorkspace } from "../../src/launcher/workspace.ts";
import { sha256 } from "../../src/support/hash.ts";
import { tempDir, writeFiles } from "../support/temp.ts";

function agent(files = {}) {
  const state = tempDir();
  const workspace = join(state, "workspace");
  mkdirSync(workspace);
  writeFiles(workspace, files);
  const read = (folder) =>
    Object.fromEntries(
      globSync("**", { cwd: folder })
        .filter((path) => statSync(join(folder, path)).isFile())
        .map((path) => [path, readFileSync(join(folder, path), "utf8")]),
    );
  return {
    state,
    workspace,
    edit: (changes) => writeFiles(workspace, changes),
    files: () => read(workspace),
    /** Gives the text of each copy that was kept. `lacking` names files that cannot be copied, as on a full disk. */
    ship(shipped, { lacking = [] } = {}) {
      const release = tempDir(Object.fromEntries(Object.entries(shipped).filter(([path]) => !lacking.includes(path))));
      const each = (value) =>
        Object.fromEntries(Object.entries(shipped).map(([path, text]) => [path, value(path, text)]));
      const bundle = {
        id: sha256(JSON.stringify(shipped)),
        workspace: each((path) => path),
        files: each((path, text) => ({ sha256: sha256(text), executable: path.endsWith(".sh") })),
      };
      const kept = shipWorkspace({ state, workspace, release, bundle });
      return kept.map(({ path, copy }) => [path, statSync(copy).isFile() ? readFileSync(copy, "utf8") : read(copy)]);
    },
  };
}

const SEEDS = { "MEMORY.md": "seed", "USER.md": "seed", "memory/facts.md": "seed", "BOOTSTRAP.md": "seed" };

test("files follow the release, and what is not shipped is left alone", () => {
  const { ship, files, edit, workspace } = agent();
  expect(ship({ "SOUL.md": "one", "docs/old.md": "old", "run.sh": "" })).toEqual([]);
  expect(statSync(join(workspace, "run.sh")).mode & 0o100).not.toBe(0);
  edit({ "notes.md": "mine", "docs/mine.md": "mine" });
  expect(ship({ "SOUL.md": "two" })).toEqual([]);
  expect(files()).toEqual({ "SOUL.md": "two", "notes.md": "mine", "docs/mine.md": "mine" });
});

test("seeds reach a new agent once, and no later release changes, restores or removes them", () => {
  const { ship, files, edit, workspace } = agent();
  ship(SEEDS);
  expect(files()).toEqual(SEEDS);
  edit({ "MEMORY.md": "learned" });
  rmSync(join(workspace, "BOOTSTRAP.md"));
  const kept = { "MEMORY.md": "learned", "USER.md": "seed", "memory/facts.md": "seed" };
  for (const release of [SEEDS, { ...SEEDS, "USER.md": "other", "memory/more.md": "more" }, {}]) {
    expect(ship(release)).toEqual([]);
    expect(files()).toEqual(kept);
  }
});

test("an agent that is older than its first shipped files gets no seed, and gets its own files back", () => {
  const { ship, files } = agent({ "SOUL.md": "own" });
  expect(ship({ ...SEEDS, "SOUL.md": "one" })).toEqual([["SOUL.md", "own"]]);
  expect(files()).toEqual({ "SOUL.md": "one" });
  ship({ "SOUL.md": "two" });
  ship({});
  expect(files()).toEqual({ "SOUL.md": "own" });
});

test("an edit stays until the release changes that file, and a rollback brings it back", () => {
  const { ship, files, edit } = agent();
  ship({ "SOUL.md": "one" });
  edit({ "SOUL.md": "edited" });
  const before = { "SOUL.md": "one", "AGENTS.md": "rules" };
  expect(ship(before)).toEqual([]);
  expect(files()["SOUL.md"]).toBe("edited");
  expect(ship({ "SOUL.md": "two" })).toEqual([["SOUL.md", "edited"]]);
  expect(files()).toEqual({ "SOUL.md": "two" });
  ship(before);
  expect(files()).toEqual({ ...before, "SOUL.md": "edited" });
  ship({});
  expect(files()).toEqual({ "SOUL.md": "edited" });
});

test("a rollback keeps a copy of an edit too, and a pulled edit needs none", () => {
  const { ship, files, edit } = agent();
  ship({ "SOUL.md": "one" });
  edit({ "SOUL.md": "pulled" });
  expect(ship({ "SOUL.md": "pulled" })).toEqual([]);
  edit({ "SOUL.md": "edited" });
  expect(ship({ "SOUL.md": "one" })).toEqual([["SOUL.md", "edited"]]);
  expect(files()).toEqual({ "SOUL.md": "one" });
});

test("whatever stands in a shipped file's way is kept, and a link is not written through", () => {
  const { ship, files, workspace } = agent({ "MEMORY.md": "years", "AGENTS.md/inner": "folder", docs: "file" });
  symlinkSync(join(workspace, "MEMORY.md"), join(workspace, "SOUL.md"));
  const release = { "SOUL.md": "soul", "AGENTS.md": "rules", "docs/a.md": "a", "docs/b.md": "b" };
  expect(Object.fromEntries(ship(release))).toEqual({
    "SOUL.md": "years",
    "AGENTS.md": { inner: "folder" },
    docs: "file",
  });
  expect(files()).toEqual({ ...release, "MEMORY.md": "years" });
});

test("a shipped file may become a folder, and a folder a file", () => {
  const { ship, files, edit } = agent();
  ship({ docs: "file" });
  expect(ship({ "docs/a.md": "a" })).toEqual([]);
  expect(files()).toEqual({ "docs/a.md": "a" });
  edit({ "docs/mine.md": "mine" });
  expect(ship({ docs: "file" })).toEqual([["docs", { "a.md": "a", "mine.md": "mine" }]]);
  expect(files()).toEqual({ docs: "file" });
});

test("the files of a switch that failed halfway are not taken for the agent's edits", () => {
  const { ship, files, edit } = agent();
  const one = { "AGENTS.md": "one", "IDENTITY.md": "one", "SOUL.md": "one" };
  ship(one);
  edit({ "IDENTITY.md": "edited" });
  const two = { "AGENTS.md": "two", "IDENTITY.md": "two", "new.md": "two", "SOUL.md": "two" };
  expect(() => ship(two, { lacking: ["SOUL.md"] })).toThrow(/ENOENT/);
  expect(ship(one)).toEqual([]);
  expect(files()).toEqual({ ...one, "IDENTITY.md": "edited" });
});

test("seeding that failed halfway is finished", () => {
  const { ship, files } = agent();
  expect(() => ship({ "SOUL.md": "one", ...SEEDS }, { lacking: ["USER.md"] })).toThrow(/ENOENT/);
  ship({ "SOUL.md": "one", ...SEEDS });
  expect(files()).toEqual({ "SOUL.md": "one", ...SEEDS });
});

test("a damaged ledger costs no edit, and a newer one is refused", () => {
  const { ship, state, edit } = agent();
  ship({ "SOUL.md": "one" });
  edit({ "SOUL.md": "edited" });
  writeFiles(state, { "creel-workspace/ledger.json": "{" });
  expect(ship({ "SOUL.md": "two" })).toEqual([["SOUL.md", "edited"]]);
  writeFiles(state, { "creel-workspace/ledger.json": '{ "format": 2 }' });
  expect(() => ship({})).toThrow("has format 2");
});

test("a fleet that ships no file gets no ledger", () => {
  const { ship, state } = agent();
  ship({});
  expect(existsSync(join(state, "creel-workspace"))).toBe(false);
});
