import { isUtf8 } from "node:buffer";
import { mkdir, readFile, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { PassThrough } from "node:stream";
import { buffer } from "node:stream/consumers";
import { isPerInstance, layersOf, pathFor } from "../config/layers.ts";
import { possibleInstances, shortName } from "../config/names.ts";
import { kindAt } from "../config/paths.ts";
import type { FleetConfig, Pool } from "../config/types.ts";
import type { Operation } from "../context/operation.ts";
import { sh } from "../host/shell.ts";
import { type FileEdit, fileEdits } from "../model/agent-changes.ts";
import { isRunning, isSleeping, type Placed, type Running } from "../model/instance.ts";
import { assertRunning, declared, selectInstance } from "../model/select.ts";
import { inspect, list, observe } from "../observe/observe.ts";
import { show } from "../openclaw/findings.ts";
import { CreelError, usageError } from "../support/errors.ts";
import { redact } from "../support/secret.ts";
import { decodeText } from "../support/text.ts";

/** An agent decides how large its files are, so it must not be able to exhaust this machine's memory. */
const MOST_MEBIBYTES = 16;

export interface EditedFile extends FileEdit {
  instance: string;
  shipped: Buffer;
  /** With secrets masked. Empty for a file that the agent deleted. */
  edited: Buffer;
}

/** The shipped files that one agent has edited, or that all have. `unseen` names the instances that were not asked. */
export async function editedFiles(op: Operation, word?: string): Promise<{ files: EditedFile[]; unseen: string[] }> {
  const instances = word === undefined ? (await observe(op)).instances : [await running(op, word)];
  const files = await Promise.all(instances.filter(isRunning).map((instance) => readEdits(op, instance)));
  const unseen = instances
    .filter((instance) => !isRunning(instance))
    .map((instance) => `${instance.name} is ${isSleeping(instance) ? "asleep" : instance.phase}`);
  return { files: files.flat(), unseen };
}

export interface PulledFile extends FileEdit {
  instance: string;
  /** The file that was written on this machine. Null for one that the agent deleted, which stays in the repository. */
  file: string | null;
}

/** Writes an agent's edits into the repository. If one would overwrite work that was never deployed, it writes none. */
export async function pullEdits(op: Operation, word: string, { force = false } = {}): Promise<PulledFile[]> {
  const observed = await running(op, word);
  const { pool } = declared(op, observed);
  const pulls = [];
  for (const edit of await readEdits(op, observed)) {
    const { path, instance } = edit;
    const { source, target, shared } = placeInRepository(op.config, pool, edit);
    if (edit.change === "deleted" || source === undefined) {
      if (source === undefined)
        op.report("warning", instance, `The repository no longer ships ${path}, so it is not pulled.`);
      else pulls.push({ edit, file: null });
      continue;
    }
    const present = await readFile(source);
    if (!force && !sameContent(present, edit.shipped) && !sameContent(present, edit.edited)) {
      throw usageError(
        "pull_conflict",
        `${show({ file: source })} has changes that ${instance} never got, and its agent has edited ${path} too.`,
        `Merge by hand what \`creel workspace diff ${instance}\` shows, or add --force to take the agent's version.`,
      );
    }
    if (shared)
      op.report("warning", instance, `Other instances ship ${show({ file: source })} too, and will get this edit.`);
    pulls.push({ edit, file: target });
  }
  for (const { edit, file } of pulls) {
    if (file === null) continue;
    await mkdir(dirname(file), { recursive: true });
    await writeFile(file, edit.edited);
  }
  return pulls.map(({ edit: { instance, path, change }, file }) => ({ instance, path, change, file }));
}

/** `source` is the file that the instance ships now. An edit goes to the instance's own folder, if that would win. */
function placeInRepository({ pools }: FleetConfig, pool: Pool, { instance, path }: EditedFile) {
  const short = shortName(pool, instance);
  const sourceOf = ({ workspace }: Pool, name: string) =>
    layersOf(workspace, name)
      .map((layer) => join(layer.path, path))
      .findLast((file) => kindAt(file) === "file" && !path.split("/").includes(".."));
  const source = sourceOf(pool, short);
  const candidates = pool.workspace.map((folder) => ({
    own: isPerInstance(folder),
    file: join(pathFor(folder, short), path),
  }));
  const target = candidates.findLast(({ own, file }) => own || file === source)?.file ?? null;
  const shared = pools.some((each) =>
    possibleInstances(each).some((other) => other !== instance && sourceOf(each, shortName(each, other)) === target),
  );
  return { source, target, shared };
}

/** A persona file ships as plain UTF-8, so the repository's copy may differ from it in encoding alone. */
function sameContent(local: Buffer, remote: Buffer): boolean {
  try {
    return local.equals(remote) || decodeText(local, "") === remote.toString();
  } catch {
    return false;
  }
}

export async function running(op: Operation, word: string): Promise<Running> {
  const instance = await inspect(op, selectInstance((await list(op)).instances, word));
  assertRunning(instance);
  return instance;
}

async function readEdits(op: Operation, instance: Running): Promise<EditedFile[]> {
  const stored = instance.host.current?.manifest.workspace ?? {};
  const files: EditedFile[] = [];
  for (const { path, change } of fileEdits(instance.host)) {
    const shipped = await readOnHost(op, instance, `current/${stored[path]}`);
    const found = change === "deleted" ? Buffer.alloc(0) : await readOnHost(op, instance, `workspace/${path}`);
    const edited = isUtf8(found) ? Buffer.from(redact(found.toString())) : found;
    if (!edited.equals(found)) op.report("warning", instance.name, `${path} holds a secret, which is masked here.`);
    files.push({ instance: instance.name, path, change, shipped, edited });
  }
  return files;
}

export async function readOnHost(op: Operation, instance: Placed, path: string): Promise<Buffer> {
  const host = await op.connections.open(instance, op.signal);
  const most = MOST_MEBIBYTES * 2 ** 20;
  const stdout = new PassThrough();
  const content = buffer(stdout);
  const command = sh`exec head -c ${most + 1} "$CREEL_HOME"/${path}`.text;
  const exitCode = await host.attach(command, { stdout, stderr: new PassThrough().resume() }, op.signal);
  stdout.end();
  const bytes = await content;
  if (exitCode === 0 && bytes.length <= most) return bytes;
  const problem = exitCode === 0 ? `is over ${MOST_MEBIBYTES} MiB` : "cannot be read";
  throw new CreelError("file_unreadable", `${path} on ${instance.name} ${problem}.`, {
    hint: `Look at it with \`creel ssh ${instance.name}\`, under $CREEL_HOME.`,
  });
}
