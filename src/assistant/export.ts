import { randomBytes } from "node:crypto";
import { chmod, mkdir, readdir, readFile, rename } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import { PassThrough } from "node:stream";
import { text } from "node:stream/consumers";
import { lockedHost, type Operation, recorded } from "../context/operation.ts";
import type { LeftOut } from "../host/host.ts";
import type { Manifest } from "../host/release.ts";
import { placeAgents } from "../launcher/agents.ts";
import { withOwners } from "../launcher/owners.ts";
import { forgetRecords, isOurs } from "../launcher/plugin-records.ts";
import { LOCATION_FILE, mover, rewritePaths } from "../launcher/relocate.ts";
import { preferSnapshots } from "../launcher/unpack.ts";
import { currentManifest } from "../model/host.ts";
import type { Running } from "../model/instance.ts";
import { exportConfig } from "../openclaw/config-exported.ts";
import { GATEWAY_TOKEN } from "../openclaw/gateway.ts";
import { type JsonObject, mapStrings, valueAt } from "../openclaw/json.ts";
import { BY_HAND } from "../plan/step.ts";
import { CreelError, hasCode, messageOf, usageError } from "../support/errors.ts";
import { FileTree } from "../support/file-tree.ts";
import { parseJson } from "../support/json.ts";
import { unpackArchive } from "./adoption/archive-source.ts";
import { commandFailed } from "./command-line.ts";
import { running } from "./workspace.ts";

const ARCHIVE = "export";
/** What only Creel's launcher reads, and configs that name the host's files. */
const DROPPED = /^(creel-(location|main-workspace|owners\.json|archive\.json|workspace)|openclaw\.json.+)$/;

export interface ExportOptions {
  /** Whether the values of the fleet's secrets are written too. */
  secrets?: boolean | undefined;
  /** Where OpenClaw will find the folder, if it is to be moved. */
  at?: string | undefined;
}

export interface Exported {
  instance: string;
  folder: string;
  at: string;
  openclaw: string;
  /** The variables in the folder's `.env`, and whether they have their values. */
  secrets: { names: string[]; written: boolean };
  /** The npm packages to install with `openclaw plugins install`. */
  plugins: string[];
  leftOut: LeftOut[];
}

/** Writes a state folder that a stock OpenClaw starts from. The instance keeps running. */
export async function exportInstance(
  op: Operation,
  word: string,
  given: string,
  options: ExportOptions = {},
): Promise<Exported> {
  const folder = resolve(given);
  const at = resolve(options.at ?? folder);
  if (options.at !== undefined && !options.at.startsWith("/")) {
    throw usageError(
      "usage",
      `--at is ${JSON.stringify(options.at)}, which is not an absolute path.`,
      "Write it as /home/me/.openclaw.",
    );
  }
  const instance = await running(op, word);
  const manifest = currentManifest(instance, instance.host);
  await using tree = await treeBeside(folder);

  return await recorded(op, { action: "export", target: instance.name, reason: BY_HAND }, async () => {
    const { leftOut, home } = await download(op, instance, tree);
    op.report("step", instance.name, `writing ${given}`);
    const state = tree.locate("state");
    preferSnapshots(state);
    const config = await addRelease(tree, manifest);
    const placed = withOwners(placeAgents(config, state).config, state);
    await tree.write("state/openclaw.json", `${JSON.stringify(mapStrings(placed, mover({ [state]: at })), null, 2)}\n`);
    await addSecrets(tree, manifest, options.secrets ? instance.host.secrets : {});
    await tree.write("state/.gitignore", "*\n");

    const launchedAt = await readFile(join(state, LOCATION_FILE), "utf8").catch(() => home);
    forgetRecords(state, (_, path) => isOurs(path));
    await rewriteTree(tree, at, { [home]: at, [launchedAt]: at });
    await chmod(state, 0o700);
    await rename(state, folder);
    const secrets = { names: secretNames(manifest), written: options.secrets === true };
    return {
      instance: instance.name,
      folder,
      at,
      openclaw: manifest.openclaw,
      secrets,
      plugins: manifest.npmPlugins,
      leftOut,
    };
  });
}

/** The folder appears whole or not at all, so it is made next to its place. */
async function treeBeside(folder: string): Promise<FileTree> {
  const hint = "Name a new or empty folder.";
  try {
    const present = await readdir(folder).catch((error) => (hasCode(error, "ENOENT") ? [] : Promise.reject(error)));
    if (present.length > 0) throw usageError("folder_in_use", `${folder} is not empty.`, hint);
    await mkdir(dirname(folder), { recursive: true });
    return await FileTree.create(`${folder}.partial-`);
  } catch (error) {
    throw error instanceof CreelError
      ? error
      : usageError("file_unwritable", `${folder} cannot be written: ${messageOf(error)}.`, hint);
  }
}

/** Fills `state` and `release` in the tree. The release is taken as it is on the host, edited or not. */
async function download(
  op: Operation,
  instance: Running,
  tree: FileTree,
): Promise<{ leftOut: LeftOut[]; home: string }> {
  const host = await lockedHost(op, instance);
  op.report("step", instance.name, "archiving its state");
  const { leftOut } = await host.archives.create(ARCHIVE, op.signal);
  op.report("step", instance.name, "downloading its state");
  const manifest = await unpackArchive(
    await host.archives.read(ARCHIVE, op.signal),
    `The archive of ${instance.name}`,
    tree,
  );
  await host.archives.remove(ARCHIVE, op.signal);
  const state = manifest?.assets.find(({ kind }) => kind === "state");
  if (!state) throw commandFailed(`The archive of ${instance.name} holds no state.`, "");
  await tree.move(state.archivePath, "state");
  for (const { kind, sourcePath } of manifest?.assets ?? []) {
    if (["workspace", "agent", "credentials"].includes(kind))
      leftOut.push({ what: sourcePath, why: "it is outside the state" });
  }

  const [stdout, stderr] = [new PassThrough(), new PassThrough()];
  const sending = host.attach('exec tar -cz -C "$CREEL_HOME/current/" .', { stdout, stderr }, op.signal).finally(() => {
    stdout.end();
    stderr.end();
  });
  const [exitCode, said] = await Promise.all([
    sending,
    text(stderr),
    tree.extract(stdout, "release", `The release of ${instance.name}`),
  ]);
  if (exitCode !== 0) throw commandFailed(`${instance.name} could not send its release.`, said);
  return { leftOut, home: state.sourcePath };
}

/** Moves the release's skills and plugins to where a stock OpenClaw looks for them, and gives its config. */
async function addRelease(tree: FileTree, manifest: Manifest): Promise<JsonObject> {
  const readJson = async (path: string) => parseJson(await readFile(tree.locate(`release/${path}`), "utf8"));
  await tree.move(`release/${manifest.skillsFolder ?? "skills"}`, "state/skills");
  const plugins: string[] = [];
  for (const name of (await readdir(tree.locate("release/plugins"))).filter((name) => name !== "creel")) {
    plugins.push(String(valueAt(await readJson(`plugins/${name}/openclaw.plugin.json`), "id")));
    await tree.move(`release/plugins/${name}`, `state/extensions/${name}`);
  }
  const shipped = (await readJson(manifest.config ?? "openclaw.json")) as JsonObject;
  return exportConfig(shipped, { version: manifest.openclaw, plugins });
}

function secretNames({ secrets }: Manifest): string[] {
  return secrets.filter((name) => name !== GATEWAY_TOKEN);
}

/** The gateway token is always a new one, since the instance's own may open its whole pool. */
async function addSecrets(tree: FileTree, manifest: Manifest, values: Running["host"]["secrets"]): Promise<void> {
  const quoted = (value: string) => {
    const mark = ["'", "`"].find((each) => !value.includes(each)) ?? '"';
    return mark + value + mark;
  };
  const lines = secretNames(manifest).map((name) =>
    values[name] ? `${name}=${quoted(values[name].reveal())}` : `# ${name}=`,
  );
  const own = await readFile(tree.locate("state/.env"), "utf8").catch(() => undefined);
  const token = `${GATEWAY_TOKEN}=${randomBytes(24).toString("hex")}`;
  await tree.write("state/.env", `${[...(own ? [own] : []), token, ...lines].join("\n")}\n`);
}

/** The database is rewritten while the tree has no links, so that it cannot be another file of this machine. */
async function rewriteTree(tree: FileTree, at: string, moves: Record<string, string>): Promise<void> {
  rewritePaths(tree.locate("state"), at, moves);
  for (const name of await readdir(tree.locate("state"))) if (DROPPED.test(name)) await tree.remove(`state/${name}`);
  await tree.makeLinks("state", mover(moves));
}
