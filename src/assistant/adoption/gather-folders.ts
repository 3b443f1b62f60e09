// Brings the workspaces and other folders that a source's config names into the copy of its state.
import { posix } from "node:path";
import { mover } from "../../launcher/relocate.ts";
import { mapIntoState, placeData, STATE } from "../../openclaw/config-state.ts";
import { QUIET } from "../../openclaw/findings.ts";
import { type JsonObject, leaves, mapStrings, merge, valueAt } from "../../openclaw/json.ts";
import { type CreelError, usageError } from "../../support/errors.ts";
import type { FileTree } from "../../support/file-tree.ts";
import type { Source } from "./folder-source.ts";

/** The state's place in the tree. */
export const COPY = "adopted/state";
const WORKSPACE = `${STATE}/workspace`;

interface Placed {
  config: JsonObject;
  /** For each folder of the source, its place in the state. */
  folders: Record<string, string>;
  warnings: string[];
}

/** `names` are the paths that the state folder has had. */
export async function gatherFolders(source: Source, tree: FileTree, own: JsonObject, names: string[]): Promise<Placed> {
  const [state] = source.state;
  const written = withDefaultWorkspace(own, source, tree);
  const folders: Record<string, string> = Object.fromEntries(names.map((name) => [name, ""]));
  const inState = mover(Object.fromEntries(names.map((name) => [name, STATE])));
  const config = mapStrings(written, inState);
  const texts = new Map(leaves(written).map(([path, value]) => [path.join("."), String(value)]));
  const warnings: string[] = [];
  const filled = new Set<string>();

  for (const [key, named] of placeData(config)) {
    const [path, place] = [expand(source, texts.get(key) ?? ""), named.slice(STATE.length + 1)];
    // A copy of a state folder still names the folders of the original. Only a profile really works in another state.
    const isHere = inState(path) === named || (path.endsWith(`/.openclaw/${place}`) && !profileOf(state));
    if (key.endsWith(".store") && !isHere) throw storeElsewhere(source, key, path);
    if (key.endsWith(".store") || key.endsWith("Template")) continue;
    if (names.some((name) => `${name}/`.startsWith(posix.join(path, "/")))) throw holdsState(key, path);
    folders[path] = place;
    if (filled.has(place) || (isHere && tree.has(`${COPY}/${place}`))) continue;
    filled.add(place);

    const inner = inState(path).startsWith(`${STATE}/`) && inState(path).slice(STATE.length);
    if (await source.copy(inner ? state + inner : path, "outside")) {
      await replace(tree, "outside", place);
      warnings.push(`${path} comes along, as the config's ${key}.`);
    } else if (!tree.has(`${COPY}/${place}`)) {
      warnings.push(`The config's ${key} is ${path}, which ${source.name} does not have. It starts empty.`);
      // OpenClaw refuses every turn in a workspace that seems to have been wiped.
      if (key.endsWith(".workspace")) await tree.write(`${COPY}/${place}/memory/.keep`, "");
    }
  }
  return withUsualWorkspace({ config: mapIntoState(config, QUIET), folders, warnings }, tree, names);
}

/** A path of the source's config, as its own machine reads it. */
export function expand({ home, state: [state] }: Source, text: string): string {
  const path = text.trim().replace(/^(~|\$\{?HOME\}?)(?=\/|$)/, () => home);
  return posix.resolve(
    home,
    path.replace(/^\$\{?OPENCLAW_STATE_DIR\}?(?=\/|$)/, () => state),
  );
}

/** Gives the default workspace its usual place if that is free, so that the fleet's present config finds it too. */
async function withUsualWorkspace(placed: Placed, tree: FileTree, names: string[]): Promise<Placed> {
  const named = valueAt(placed.config, "agents", "defaults", "workspace");
  const isTaken = placeData(placed.config)
    .values()
    .some((place) => `${place}/`.startsWith(`${WORKSPACE}/`));
  if (typeof named !== "string" || isTaken) return placed;
  const former = named.slice(STATE.length + 1);
  await replace(tree, `${COPY}/${former}`, "workspace");
  const folders = [...Object.entries(placed.folders), ...names.map((name) => [`${name}/${former}`, former] as const)];
  const moved = (place: string) =>
    `${place}/`.startsWith(`${former}/`) ? `workspace${place.slice(former.length)}` : place;
  return {
    ...placed,
    config: mapStrings(placed.config, mover({ [named]: WORKSPACE })),
    folders: Object.fromEntries(folders.map(([folder, place]) => [folder, moved(place)])),
  };
}

/** What was in that place of the state is kept beside it. */
async function replace(tree: FileTree, from: string, place: string): Promise<void> {
  if (tree.has(`${COPY}/${place}`)) await tree.move(`${COPY}/${place}`, `${COPY}/${place}.unused`);
  await tree.move(from, `${COPY}/${place}`);
}

function profileOf(state: string): string | undefined {
  return /\/\.openclaw-([\w-]+)$/.exec(state)?.[1];
}

/** Spells out a workspace that the config leaves to OpenClaw, where that is no plain folder in the state. */
function withDefaultWorkspace(config: JsonObject, source: Source, tree: FileTree): JsonObject {
  if (valueAt(config, "agents", "defaults", "workspace") || tree.has(`${COPY}/workspace`)) return config;
  const [state] = source.state;
  const profile = !tree.linkAt(`${COPY}/workspace`) && profileOf(state);
  const workspace =
    source.workspace ?? (profile ? `${source.home}/.openclaw/workspace-${profile}` : `${state}/workspace`);
  return merge(config, { agents: { defaults: { workspace } } });
}

function storeElsewhere(source: Source, key: string, path: string): CreelError {
  const message = `The config of ${source.name} sets ${key} to ${path}, which is outside its state folder.`;
  return usageError(
    "source_unsupported",
    message,
    "Move those files to their usual place in the state folder, and remove the key.",
  );
}

function holdsState(key: string, path: string): CreelError {
  const message = `The config's ${key} is ${path}, which holds the state folder itself, so all that is there would be copied.`;
  return usageError(
    "source_unsupported",
    message,
    "Move the agent's files into a folder of their own, and name that in the config.",
  );
}
