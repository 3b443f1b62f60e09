import { mkdir, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Io } from "../../src/cli/io.ts";
import type { Progress } from "../../src/cli/progress.ts";
import { parseFleet } from "../../src/config/load.ts";
import { openWorld } from "../../src/context/open-world.ts";
import { type Operation, operate } from "../../src/context/operation.ts";
import type { World } from "../../src/context/world.ts";
import { generateKeyPair } from "../../src/host/keys.ts";
import { descriptorOf } from "../../src/providers/descriptors.ts";
import { removeTree } from "../../src/sandbox/local/disk.ts";
import { type Clock, systemClock } from "../../src/support/clock.ts";
import { type Cloud, credential, NEVER } from "./cloud.ts";
import { CLOUDS } from "./clouds/all.ts";
import { anyCloud } from "./clouds/any.ts";
import type { Options } from "./options.ts";
import { Orders } from "./orders.ts";
import { Traffic } from "./traffic.ts";

/** What the tests replace, to put local machines behind an emulator and to skip its waits. */
export interface Wiring {
  openWorld: typeof openWorld;
  clock: Clock;
  clouds: typeof CLOUDS;
}

/** The fleet of one live check, and all that watches it. Disposing of it deletes its folder and its SSH key. */
export interface Trial extends AsyncDisposable {
  options: Options;
  dir: string;
  world: World;
  cloud: Cloud;
  traffic: Traffic;
  orders: Orders;
  clock: Clock;
  progress: Progress;
  /** Aborts on Ctrl-C. */
  signal: AbortSignal;
  /** Runs `work` as the command line runs a command. */
  operate<T>(purpose: string, work: (op: Operation) => Promise<T>): Promise<T>;
}

export const INSTANCE = "agent";

export async function openTrial(
  options: Options,
  io: Io,
  progress: Progress,
  wiring: Wiring = { openWorld, clock: systemClock, clouds: CLOUDS },
): Promise<Trial> {
  const { fleet, provider, url, region, plan } = options;
  const { clock, clouds } = wiring;
  await using parts = new AsyncDisposableStack();

  // The folder is named after the fleet, so that --clean-up finds the one that a killed run left.
  const dir = join(tmpdir(), fleet);
  await mkdir(dir, { mode: 0o700, recursive: options.cleanUp });
  parts.defer(() => removeTree(dir));
  await writeSkill(dir, "first");
  const pools = { main: { instances: [INSTANCE], ...(region && { region }), ...(plan && { plan }) } };
  const settings = { name: fleet, provider: { type: provider, ...(url !== undefined && { url }) }, pools };
  const config = parseFleet(settings, { dir });
  // The user's own key and database are for their real fleets.
  const env = { ...io.env, CREEL_SSH_KEY: generateKeyPair().privateKey.reveal(), CREEL_DATABASE_URL: undefined };
  for (const { name } of Object.values(descriptorOf(config.provider).credentials)) credential({ env, config }, name);

  const traffic = parts.use(new Traffic());
  const cloud = await (clouds[provider] ?? anyCloud)({ config, url, env, clock, traffic });
  if (cloud.close) parts.defer(cloud.close);
  const onProgress = progress.show;
  const opened = parts.use(await wiring.openWorld({ config, env }, { signal: NEVER, onProgress }));
  const orders = new Orders();
  const world = { ...opened, provider: orders.watch(opened.provider) };

  const { signal } = io;
  const owned = parts.move();
  return {
    ...{ options, dir, world, cloud, traffic, orders, clock, progress, signal },
    operate: (purpose, work) => operate(world, { actor: "the live check", purpose, signal, onProgress }, work),
    [Symbol.asyncDispose]: () => owned.disposeAsync(),
  };
}

/** Each version makes another release. */
export async function writeSkill(dir: string, version: string): Promise<void> {
  const folder = join(dir, "skills", "live-check");
  await mkdir(folder, { recursive: true });
  const text = `---\nname: live-check\ndescription: Says which version is deployed.\n---\nSay "${version}".\n`;
  await writeFile(join(folder, "SKILL.md"), text);
}
