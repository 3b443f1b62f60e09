import { resolve } from "node:path";
import { kindAt } from "../../config/paths.ts";
import type { Operation } from "../../context/operation.ts";
import type { AskSecret } from "../../host/ssh/passphrases.ts";
import { usageError } from "../../support/errors.ts";
import type { FileTree } from "../../support/file-tree.ts";
import { archiveSource } from "./archive-source.ts";
import { folderSource, type Source } from "./folder-source.ts";
import { localShell, remoteShell } from "./shells.ts";

const REMOTE = /^([^/]+@(?:\[[^\]]+\]|[^:/]+)(?::\d+)?)(?::(.+))?$/;

/** Opens a state folder, an archive or `user@host[:port][:folder]`. */
export async function openSource(op: Operation, given: string, tree: FileTree, askSecret?: AskSecret): Promise<Source> {
  const kind = given === "" ? undefined : kindAt(given);
  if (kind === "file") return archiveSource(op, given, tree);
  if (kind === "folder") return folderSource(localShell(op), resolve(given), tree);
  const [, login, folder] = REMOTE.exec(given) ?? [];
  if (login === undefined) {
    const hint = "Name a state folder such as ~/.openclaw, an archive from `openclaw backup create`, or user@host.";
    throw usageError("unknown_source", `There is no folder or file ${JSON.stringify(given)}.`, hint);
  }
  await using unlessOpen = new AsyncDisposableStack();
  const source = await folderSource(unlessOpen.use(await remoteShell(op, login, askSecret)), folder, tree);
  unlessOpen.move();
  return source;
}
