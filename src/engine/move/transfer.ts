// Copying an agent from one host to another. Until the caller commits, only the old host holds the agent itself.
import { Journal } from "../../context/journal.ts";
import { bestEffort, lockedHost, type Operation, unstoppable } from "../../context/operation.ts";
import type { HostState } from "../../host/host.ts";
import type { HostRecord } from "../../host/record.ts";
import type { Release } from "../../host/release.ts";
import { currentManifest } from "../../model/host.ts";
import type { Instance } from "../../model/instance.ts";
import { activate } from "../../steps/activate.ts";
import { archiveOfVersion, restoreArchive } from "../../steps/backups.ts";
import { channelsOfFirst } from "../../steps/channel-checks.ts";
import { admitKeys } from "../../steps/keys.ts";
import { mendLimits } from "../../steps/limits.ts";
import { prepare } from "../../steps/prepare.ts";
import { stopGateway } from "../../steps/service.ts";
import { ONLY_READY, smokeTest, warnOfUnusable } from "../../steps/smoke.ts";
import { membership } from "../../steps/traffic.ts";
import { CreelError, hasCode } from "../../support/errors.ts";
import { returnToService, takeOutOfService } from "../sequences.ts";
import { onlyTheModel, undo } from "../undo.ts";
import { assertNotVacated } from "./leftovers.ts";

const ARCHIVE = "move";

export interface Source {
  from: Instance;
  /** As the old host is under this operation's lock. */
  state: HostState;
  /** The release that it runs. */
  release: Release;
}

/**
 * Sets up the new host, stops the old gateway, copies the agent, and tests the copy in isolation. It ends with both
 * gateways stopped, and gives the load balancer that the old one left.
 */
export async function transfer(op: Operation, source: Source, to: Instance): Promise<string | undefined> {
  const { from, state, release } = source;
  await furnish(op, source, to);
  const balancer = await membership(op, from);
  await assertStillOurs(op, from);
  await new Journal(from, state.record).begin(op, { ...restartOf(release.manifest.id, balancer), move: true });
  await takeOutOfService(op, from, balancer);
  await (await lockedHost(op, from)).service.disable(op.signal);

  op.report("step", from.name, "copying its state");
  const { leftOut } = await (await lockedHost(op, from)).archives.create(ARCHIVE, op.signal);
  for (const { what, why } of leftOut) op.report("warning", from.name, `Not moved: ${what} (${why}).`);
  await copyArchive(op, from, to, ARCHIVE);
  await restoreArchive(op, to, ARCHIVE);
  await (await lockedHost(op, to)).archives.remove(ARCHIVE, op.signal);

  await returnToService(op, to, currentManifest(from, state));
  await stopGateway(op, to);
  await (await lockedHost(op, to)).service.disable(op.signal);
  await assertStillOurs(op, from);
  return balancer;
}

/**
 * Ends the copy's isolation, and says whether that was still to do. With a restart pending, whoever finds the new host
 * after the commit brings it into service.
 */
export async function admit(op: Operation, to: Instance, balancer?: string): Promise<boolean> {
  const journal = await Journal.read(op, to);
  const { isolated, verified } = journal.record;
  if (!isolated || !verified) return false;
  const pending = { ...restartOf(verified.release, balancer), operation: op.id, startedAt: op.clock.now() };
  await journal.write(op, { isolated: undefined, pending });
  return true;
}

function restartOf(release: string, balancer: string | undefined) {
  return { from: release, to: release, balancer, alreadyFailing: [], restart: true };
}

/** After a failure, puts the old gateway back into service, unless the move was committed after all. */
export function undoTransfer(failing: Operation, from: Instance): Promise<void> {
  const op = unstoppable(failing);
  return bestEffort(op, from.name, "put it back into service", async () => {
    if ((await Journal.read(op, from)).record.pending?.operation !== op.id) return;
    await assertNotVacated(op, from);
    const { problem } = await undo(op, from, onlyTheModel);
    if (problem) throw new Error(problem);
    await (await lockedHost(op, from)).archives.remove(ARCHIVE, op.signal);
  });
}

/** Starts the committed copy with its channels and jobs. There is no way back, so a channel's trouble only warns. */
export async function takeOver(op: Operation, to: Instance, release: Release): Promise<void> {
  const state = await (await lockedHost(op, to)).inspect(op.signal);
  await returnToService(op, to, currentManifest(to, state), state.record.pending?.balancer);
  await new Journal(to, state.record).close(op);
  const channels = (await channelsOfFirst(to, release)).map((channel) => ({ ...channel, whole: false }));
  if (channels.length > 0) warnOfUnusable(op, to.name, await smokeTest(op, to, { ...ONLY_READY, channels }));
}

/** All that the old gateway does not notice: the setup, keys and secrets, and the releases and archives that a rollback needs. */
async function furnish(op: Operation, { from, state, release }: Source, to: Instance): Promise<void> {
  const found = await (await lockedHost(op, to)).inspect(op.signal);
  if (found.service === "running") await takeOutOfService(op, to, undefined);
  // An earlier Creel may have prepared this host, and its programs cannot isolate a gateway.
  await prepare(op, to, { ...found, setup: undefined });
  await admitKeys(op, to, found.logins);
  const record: HostRecord = { ...state.record, archived: undefined, isolated: true };
  const journal = new Journal(to, record);
  await journal.write(op, {});
  await (await lockedHost(op, to)).writeSecrets(state.secrets, op.signal);
  await mendLimits(op, to, found);

  op.report("step", to.name, `installing OpenClaw ${release.manifest.openclaw} and release ${release.manifest.id}`);
  await (await lockedHost(op, to)).releases.upload(release, undefined, op.signal);
  await activate(op, to, release.manifest.id);
  for (const id of state.record.earlier.filter((each) => state.releases.includes(each))) {
    await ifPresent(async () => {
      const earlier = await (await lockedHost(op, from)).releases.download(id, op.signal);
      await (await lockedHost(op, to)).releases.upload(earlier, release.manifest, op.signal);
    });
  }
  for (const [version, at] of Object.entries(state.record.archived ?? {})) {
    await ifPresent(async () => {
      await copyArchive(op, from, to, archiveOfVersion(version));
      await journal.write(op, { archived: { ...journal.record.archived, [version]: at } });
    });
  }
}

function ifPresent(copy: () => Promise<void>): Promise<void> {
  return copy().catch((error: unknown) => {
    if (!hasCode(error, "release_missing", "archive_missing")) throw error;
  });
}

async function copyArchive(op: Operation, from: Instance, to: Instance, name: string): Promise<void> {
  const content = await (await lockedHost(op, from)).archives.read(name, op.signal);
  await (await lockedHost(op, to)).archives.write(name, content, op.signal);
}

/** While the lock was lost, another Creel may have changed the old host, or started its gateway again. */
async function assertStillOurs(op: Operation, from: Instance): Promise<void> {
  await (await lockedHost(op, from)).service.status(op.signal);
  if (!op.locks.lapsed(from)) return;
  throw new CreelError(
    "overtaken",
    `${from.name} stays where it is, because the connection to it was lost meanwhile.`,
    {
      hint: "Run the command again.",
    },
  );
}
