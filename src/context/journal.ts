import type { RecordWrite } from "../host/host.ts";
import type { HostRecord, Pending } from "../host/record.ts";
import type { Placed } from "../model/instance.ts";
import type { Adoption } from "../model/labels.ts";
import { CreelError } from "../support/errors.ts";
import { all } from "../support/settle.ts";
import { lockedHost, type Operation } from "./operation.ts";

/** More than anyone rolls back through, and few enough that the record stays small. */
const RELEASES_REMEMBERED = 50;

/** What is pending is the only account of how to undo it, and until then the current release is not to be trusted. */
export function assertSettled({ name }: Placed, { pending }: HostRecord): void {
  if (!pending) return;
  throw new CreelError("unsettled", `${name} is left as it is until its interrupted change is undone.`, {
    hint: "Fix what stopped its recovery, and run `creel up`.",
  });
}

/** A change to a host's releases that follows a write of its record, in the same round trip. */
export type Sequel = (releases: RecordWrite["releases"], record: HostRecord) => Promise<unknown>;

/** A host's record while this operation holds its lock. Each method returns once the change is on the host's disk. */
export class Journal {
  readonly #instance: Placed;
  #record: HostRecord;

  /** For a caller that has no fresh inspection of the host. */
  static async read(op: Operation, instance: Placed): Promise<Journal> {
    return new Journal(instance, (await (await lockedHost(op, instance)).inspect(op.signal)).record);
  }

  constructor(instance: Placed, record: HostRecord) {
    this.#instance = instance;
    this.#record = record;
  }

  get record(): HostRecord {
    return this.#record;
  }

  async begin(op: Operation, pending: Omit<Pending, "operation" | "startedAt">, sequel?: Sequel): Promise<void> {
    assertSettled(this.#instance, this.#record);
    const changes = {
      pending: { operation: op.id, startedAt: op.clock.now(), ...pending },
      ...(pending.balancer !== undefined && { balancers: this.balancersWith(pending.balancer) }),
    };
    await this.write(op, changes, sequel);
  }

  balancersWith(name: string): string[] {
    return [...new Set([...(this.#record.balancers ?? []), name])];
  }

  amend(op: Operation, changes: Partial<Pending>, rest: Partial<HostRecord> = {}, sequel?: Sequel): Promise<void> {
    const { pending } = this.#record;
    return this.write(op, { ...rest, pending: pending && { ...pending, ...changes } }, sequel);
  }

  /** Makes the pending release the verified one. */
  commit(op: Operation, sequel?: Sequel): Promise<void> {
    const { pending } = this.#record;
    if (!pending) return Promise.resolve();
    const verified = { release: pending.to, operation: pending.operation, at: pending.since ?? pending.startedAt };
    return this.verify(op, verified, pending.previous, sequel);
  }

  /** Records that a release has passed here. `previous` is its pool's release before it, if that is known. */
  verify(
    op: Operation,
    verified: NonNullable<HostRecord["verified"]>,
    previous: Adoption | undefined,
    sequel?: Sequel,
  ): Promise<void> {
    const { verified: own, earlier, earlierAt, installedAt } = this.#record;
    const before = [...new Set([previous?.release ?? [], own?.release ?? [], earlier].flat())];
    const changes = {
      pending: undefined,
      verified,
      earlierAt: previous?.at ?? (own?.release === verified.release ? earlierAt : own?.at),
      earlier: before.filter((id) => id !== verified.release).slice(0, RELEASES_REMEMBERED),
      installedAt: own ? installedAt : op.clock.now(),
    };
    return this.write(op, changes, sequel);
  }

  /** Ends the pending change with the verified release as it was. */
  close(op: Operation, rest: Partial<HostRecord> = {}): Promise<void> {
    return this.write(op, { ...rest, pending: undefined });
  }

  async write(op: Operation, changes: Partial<HostRecord>, sequel?: Sequel): Promise<void> {
    const record = { ...this.#record, ...changes, fleet: op.config.name, instance: this.#instance.name };
    const { written, releases } = (await lockedHost(op, this.#instance)).startWritingRecord(record, op.signal);
    const remembered = written.then(() => {
      this.#record = record;
    });
    await all([remembered, sequel?.(releases, record) ?? remembered]);
  }
}
