import { readFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { credentialsOf } from "../config/credentials.ts";
import type { Source } from "../context/open-world.ts";
import type { World } from "../context/world.ts";
import { descriptorOf } from "../providers/descriptors.ts";
import { SECOND } from "../support/clock.ts";
import { messageOf, usageError } from "../support/errors.ts";
import type { Runtime } from "./runtime.ts";

/** With the credentials, the variables that a world reads when it is opened. Any other is read when it is needed. */
const READ_ONCE = /^(CREEL|SSH)_/;

export interface Reloading {
  load(): Promise<Source>;
  /** Takes over the world that the controller started with. */
  opened: AsyncDisposable;
  open(source: Source): Promise<World & AsyncDisposable>;
}

/**
 * Follows `fleet.yaml`, `.env` and the files in `sshKeys` until the controller shuts down, and gives the world that is
 * then left to close. It reads them by name each second, which sees a file that an editor, Git or Kubernetes put in
 * the place of the old.
 */
export async function followFiles(runtime: Runtime, { load, open, opened }: Reloading): Promise<AsyncDisposable> {
  const { signal, log } = runtime;
  const { clock, config } = runtime.world;
  const read = () => {
    const keyFiles = new Set(runtime.world.config.sshKeys.flatMap(({ file }) => file ?? []));
    const paths = [config.file, join(dirname(config.file), ".env"), ...keyFiles];
    return Promise.all(paths.map((path) => readFile(path, "latin1").catch(() => "")));
  };
  const retiring = new Set<Promise<unknown>>();

  async function reload(): Promise<void> {
    const source = await load();
    const { world } = runtime;
    if (isDeepStrictEqual(source, { config: world.config, env: world.env })) return;
    assertSameFleet(world, source);
    if (isDeepStrictEqual(reachOf(world), reachOf(source))) {
      void runtime.reload({ ...world, ...source });
    } else {
      const [old, next] = [opened, await open(source)];
      opened = next;
      const retired = runtime
        .reload(next)
        .then(() => old[Symbol.asyncDispose]())
        .catch((error: unknown) => log.warn({ error }, "Could not close the connections of the old settings."))
        .finally(() => retiring.delete(retired));
      retiring.add(retired);
    }
    log.info(`Reloaded ${config.file}.`);
  }

  let seen: string[] | undefined;
  let tried: string[] | undefined;
  while (!signal.aborted) {
    const now = await read();
    // Half a file can be a valid one, so it must stand still for a moment first.
    if (isDeepStrictEqual(now, seen) && !isDeepStrictEqual(now, tried)) {
      tried = now;
      await reload().catch((error: unknown) => {
        const text = `The controller keeps its old settings. ${messageOf(error)}`;
        if (!signal.aborted) runtime.alert({ key: `reload:${clock.now()}`, level: "error", text });
      });
    }
    seen = now;
    await clock.sleep(SECOND, signal).catch(() => {});
  }
  await Promise.all(retiring);
  return opened;
}

/** All that decides how the provider, the hosts and the vault are reached. While it stays, so do the connections. */
function reachOf({ config, env }: Source) {
  const { provider, backups, sshKeys, pools } = config;
  const isReadOnce = (name: string) => READ_ONCE.test(name) || credentialsOf(provider).includes(name);
  const credentials = Object.fromEntries(Object.entries(env).filter(([name]) => isReadOnce(name)));
  return {
    provider,
    backups,
    sshKeys,
    credentials,
    pools: descriptorOf(provider).servers === "listed" ? pools : undefined,
  };
}

function assertSameFleet(before: Source, after: Source): void {
  const identity = ({ config, env }: Source) => [config.name, config.provider.type, env.CREEL_DATABASE_URL];
  if (isDeepStrictEqual(identity(before), identity(after))) return;
  const message = "The fleet's name, its provider's type and CREEL_DATABASE_URL change only with a restart.";
  throw usageError("restart_needed", message, "Restart `creel serve`.");
}
