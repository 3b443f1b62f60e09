import { execFile } from "node:child_process";
import { existsSync } from "node:fs";
import { mkdir, rename, rm, symlink } from "node:fs/promises";
import { dirname, join } from "node:path";
import { promisify } from "node:util";

const run = promisify(execFile);

/** Where things are on a server's disk. */
export function layout(root: string) {
  return {
    root,
    home: join(root, "home"),
    tmp: join(root, "tmp"),
    boot: join(root, "boot"),
    hostKey: join(root, "etc", "ssh_host_ed25519_key"),
    authorizedKeys: join(root, "home", ".ssh", "authorized_keys"),
  };
}
export type Disk = ReturnType<typeof layout>;

export async function formatDisk({ tmp, boot, hostKey, authorizedKeys }: Disk): Promise<void> {
  for (const folder of [tmp, boot, dirname(hostKey), dirname(authorizedKeys)]) {
    await mkdir(folder, { recursive: true, mode: 0o700 });
  }
}

/**
 * npm, and OpenClaw under an older release, keep their compiled code in the temporary folder. All servers run the same
 * installation, so with one folder for that code a new server starts as fast as an old one, and no snapshot holds a copy.
 */
export async function shareCompileCache({ tmp }: Disk, shared: string): Promise<void> {
  const link = join(tmp, "node-compile-cache");
  for (const folder of [tmp, shared]) await mkdir(folder, { recursive: true, mode: 0o700 });
  await rm(link, { recursive: true, force: true });
  await symlink(shared, link);
}

export async function removeTree(path: string): Promise<void> {
  if (!existsSync(path)) return;
  // Without root, a read-only folder cannot be emptied. Node's own rm would still be at work when it reports that.
  const remove = () => run("rm", ["-rf", path]);
  await remove().catch(() => run("chmod", ["-R", "u+rwX", path]).then(remove));
}

/** Replaces `to` only once the copy is whole. `cp` keeps links, modes and times, and shares blocks where it can. */
export async function copyTree(from: string, to: string): Promise<void> {
  const partial = `${to}.partial`;
  await removeTree(partial);
  await mkdir(dirname(to), { recursive: true });
  try {
    await run("cp", ["-a", from, partial]);
    await removeTree(to);
    await rename(partial, to);
  } finally {
    await removeTree(partial);
  }
}

export async function sizeInGb(path: string): Promise<number> {
  const kilobytes = Number.parseInt((await run("du", ["-sk", path])).stdout, 10);
  return Math.ceil(kilobytes / 1000) / 1000;
}
