import { readdir } from "node:fs/promises";
import { posix } from "node:path";
import type { FileTree } from "../../support/file-tree.ts";
import { list } from "../../support/words.ts";
import type { Source } from "./folder-source.ts";
import { COPY } from "./gather-folders.ts";

/** An instance's `skills` folder is its release's, so the skills that the source shares become the main agent's own. */
export async function gatherSkills(source: Source, tree: FileTree, workspace: string, shipped: readonly string[]) {
  const [state] = source.state;
  const roots = new Map([[`${COPY}/skills`, `${state}/skills`]]);
  const personal = `${source.home}/.agents/skills`;
  if (state === `${source.home}/.openclaw` && (await source.copy(personal, "personal")))
    roots.set("personal", personal);

  const moved: string[] = [];
  const warnings: string[] = [];
  for (const [root, origin] of [...roots].reverse()) {
    const linked = tree.linksIn(root).flatMap(([path]) => (posix.dirname(path) === root ? posix.basename(path) : []));
    for (const name of linked) {
      const isSkill = await source.copy(`${origin}/${name}/SKILL.md`, "probe");
      if (isSkill) await source.copy(`${origin}/${name}`, `${root}/${name}`);
    }
    for (const name of await readdir(tree.locate(root)).catch(() => [])) {
      const place = `${COPY}/${workspace}/.agents/skills/${name}`;
      if (shipped.includes(name))
        warnings.push(`The fleet ships a skill ${name}, which is used instead of the source's.`);
      if (shipped.includes(name) || tree.has(place)) continue;
      await tree.move(`${root}/${name}`, place);
      if (tree.has(`${place}/SKILL.md`)) moved.push(name);
    }
  }
  if ((await readdir(tree.locate(`${COPY}/skills`)).catch(() => [])).length === 0) await tree.remove(`${COPY}/skills`);
  if (moved.length > 0) warnings.push(`Skills that move into the main agent's workspace: ${list(moved)}.`);
  return warnings;
}
