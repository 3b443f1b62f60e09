import { posix } from "node:path";
import { z } from "zod";
import { LEDGER_FOLDER } from "../launcher/workspace.ts";
import { parseJson } from "../support/json.ts";
import type { ReplacedFile, WorkspaceState } from "./host.ts";
import { type Script, sh } from "./shell.ts";

/**
 * Has the launcher bring the workspace and an instance's own skills in line with a release. With neither, no Node starts.
 * A release of format 1 cannot do that, so the release that is being left takes its files back.
 */
export function adoptScript(folder: string): Script {
  return sh`
    if [ -d ${folder}/workspace ] || [ -d ${folder}/instances ] || [ -d current/instances ] || [ -d state/${LEDGER_FOLDER} ]; then
      if [ -f ${folder}/launcher/adopt.ts ]; then node ${folder}/launcher/launch.ts adopt
      elif [ -f current/launcher/adopt.ts ]; then node current/launcher/launch.ts withdraw
      fi
    fi`;
}

const replacedSchema = z.array(z.object({ path: z.string(), copy: z.string() }));

export function readReplaced(line: string | undefined): ReplacedFile[] {
  return replacedSchema.safeParse(parseJson(line)).data ?? [];
}

/** Part of an inspection. The agent may have put anything in a file's place, so nothing here may wait for ever. */
export const WORKSPACE_SURVEY = sh`
if [ -s shipped ]; then
  (cd workspace && exec timeout 60 xargs -0 sha256sum) < shipped 2>/dev/null | sed 's/^/shipped:/'
fi
own=workspace
[ -d $own ] || own=state/workspace
for root in $own/skills $own/.agents/skills "$HOME/.agents/skills"; do
  [ ! -d "$root" ] || timeout 20 find "$root/" -maxdepth 7 \( -name node_modules -o -name .git \) -prune \
    -o -name SKILL.md -type f -print -exec grep -a -m1 '^name:' {} \; 2>/dev/null | sed 's/^/own-skill:/'
done`;

export function readWorkspaceState(facts: ReadonlyMap<string, string>): WorkspaceState {
  const hashes = [...(facts.get("shipped") ?? "").matchAll(/^([0-9a-f]{64}) {2}\.\/(.+)$/gm)];
  const skills = [...(facts.get("own-skill") ?? "").matchAll(/^(.+\/SKILL\.md)\n(?:name:(.*))?/gm)];
  return {
    hashes: Object.fromEntries(hashes.map(([, hash = "", path]) => [path, hash])),
    skills: skills.map(([, file = "", name = ""]) => ({
      name: name.trim().replace(/^(["'])(.*)\1$/, "$2") || posix.basename(posix.dirname(file)),
      file: posix.normalize(file),
    })),
  };
}
