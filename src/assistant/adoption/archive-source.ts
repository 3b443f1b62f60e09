import { createReadStream } from "node:fs";
import { readdir, readFile } from "node:fs/promises";
import { posix } from "node:path";
import { z } from "zod";
import type { Operation } from "../../context/operation.ts";
import { assertFormat, usageError } from "../../support/errors.ts";
import type { FileTree } from "../../support/file-tree.ts";
import { parseJson } from "../../support/json.ts";
import { byNumbers } from "../../support/words.ts";
import { assertNoGateway, homeOf, type Source } from "./folder-source.ts";
import { localShell } from "./shells.ts";

const UNPACKED = "archive";
const MANIFEST_FORMAT = 1;
/** Earlier versions keep conversations in files that their archives leave out. */
const FIRST_WHOLE = "2026.8";
const MOST_LINKS = 8;

const manifestSchema = z.object({
  schemaVersion: z.number().default(MANIFEST_FORMAT),
  runtimeVersion: z.string().optional(),
  paths: z
    .object({ stateDir: z.string(), configPath: z.string(), workspaceDirs: z.array(z.string()) })
    .partial()
    .default({}),
  assets: z.array(z.object({ kind: z.string(), sourcePath: z.string(), archivePath: z.string() })),
});

/** Unpacks one of OpenClaw's archives, and gives its manifest. Its paths in the archive are then paths in the tree. */
export async function unpackArchive(content: AsyncIterable<Buffer>, name: string, tree: FileTree) {
  await tree.extract(content, UNPACKED, name);
  const [root = "."] = await readdir(tree.locate(UNPACKED));
  const written = await readFile(tree.locate(`${UNPACKED}/${root}/manifest.json`), "utf8").catch(() => undefined);
  const manifest = manifestSchema.safeParse(parseJson(written)).data;
  if (!manifest) return undefined;
  assertFormat(name, manifest.schemaVersion, MANIFEST_FORMAT);
  return {
    ...manifest,
    assets: manifest.assets.map((asset) => ({ ...asset, archivePath: `${UNPACKED}/${asset.archivePath}` })),
  };
}

/** An archive from `openclaw backup create`, or a tar of a state folder. It never leads to a file of this machine. */
export async function archiveSource(op: Operation, file: string, tree: FileTree): Promise<Source> {
  const manifest = await unpackArchive(createReadStream(file, { signal: op.signal }), file, tree);
  const { assets, paths, runtimeVersion: openclaw } = manifest ?? (await describePlainTar(file, tree));
  const state = assets.find(({ kind }) => kind === "state")?.sourcePath ?? paths.stateDir;

  function find(path: string, links = 0): string | undefined {
    const asset = assets.find(({ sourcePath }) => `${path}/`.startsWith(`${sourcePath}/`));
    const place = asset && asset.archivePath + path.slice(asset.sourcePath.length);
    if (place === undefined || tree.has(place)) return place;
    const target = tree.linkAt(place);
    return target && links < MOST_LINKS ? find(posix.resolve(posix.dirname(path), target), links + 1) : undefined;
  }
  if (!state?.startsWith("/") || !find(state)) {
    const hint = "Make it with `openclaw backup create` on Linux or macOS, or copy the state folder and name that.";
    throw usageError("not_a_state", `${file} holds no state folder that Creel can read.`, hint);
  }
  if (openclaw !== undefined && byNumbers(openclaw, FIRST_WHOLE) < 0) {
    const message = `${file} is from OpenClaw ${openclaw}, whose archives leave out the conversations.`;
    throw usageError(
      "archive_incomplete",
      message,
      "Stop that gateway, and name its state folder, a tar of it, or user@host.",
    );
  }
  return {
    name: file,
    state: [state],
    home: homeOf(state) ?? "/",
    config: paths.configPath,
    workspace: paths.workspaceDirs?.[0],
    openclaw,
    warnings: [
      "Creel cannot see a gateway on another machine. Make sure that the one that this archive is from has stopped.",
    ],
    assertStopped: async () => manifest && assertNoGateway(localShell(op), state),
    async copy(path, place) {
      const found = find(path);
      if (found !== undefined) await tree.copy(found, place);
      return found !== undefined;
    },
    async [Symbol.asyncDispose]() {},
  };
}

/** The state is the tar's top, or a folder there. Whatever stands beside such a folder is taken for its home. */
async function describePlainTar(file: string, tree: FileTree): Promise<z.output<typeof manifestSchema>> {
  const folders = [".", ...(await readdir(tree.locate(UNPACKED)))];
  const folder = folders.find((name) => tree.has(`${UNPACKED}/${name}/openclaw.json`));
  if (folder === undefined) {
    const hint = "Make it with `openclaw backup create`, or with `tar -czf FILE -C ~ .openclaw`.";
    throw usageError("not_a_state", `${file} has neither OpenClaw's manifest nor an openclaw.json at its top.`, hint);
  }
  const home = { kind: "home", sourcePath: "/unknown-home", archivePath: UNPACKED };
  const state = { kind: "state", sourcePath: `${home.sourcePath}/.openclaw`, archivePath: `${UNPACKED}/${folder}` };
  return { schemaVersion: MANIFEST_FORMAT, paths: {}, assets: [state, home] };
}
