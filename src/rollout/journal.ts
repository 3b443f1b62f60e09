import type { HostRecord, Pending } from "../host/record.ts";
import { CreelError } from "../support/errors.ts";
import { hostOf, type Operation } from "./operation.ts";
import type { Placed } from "./world.ts";

/** More than anyone rolls back through, and few enough that the record stays small. */
const RELEASES_REMEMBERED = 50;

/** What is pending is the only account of how to undo it, and until then the current release is not to be trusted. */
export function assertSettled({ name }: Placed, { pending }: HostRecord): void {
  if (!pending) return;
  throw new CreelError("unsettled", `${name} is left as it is until its interrupted change is undone.`, {
    hint: "Mend what stopped its recovery, and run `creel up`.",
  });
}

/** A host's record while this operation holds its lock. Each method returns once the change is on the host's disk. */
export class Journal {
  readonly #instance: Placed;
  #record: HostRecord;

  constructor(instance: Placed, record: HostRecord) {
    this.#instance = instance;
    this.#record = record;
  }

  get record(): HostRecord {
    return this.#record;
  }

  async begin(op: Operation, pending: Omit<Pending, "operation" | "startedAt">): Promise<void> {
    assertSettled(this.#instance, this.#record);
    await this.write(op, { pending: { operation: op.id, startedAt: op.clock.now(), ...pending } });
  }

  amend(op: Operation, changes: Partial<Pending>, rest: Partial<HostRecord> = {}): Promise<void> {
    const { pending } = this.#record;
    return this.write(op, { ...rest, pending: pending && { ...pending, ...changes } });
  }

  /** Makes the pending release the verified one. */
  commit(op: Operation): Promise<void> {
    const { pending, verified, earlier, earlierAt } = this.#record;
    if (!pending) return Promise.resolve();
    const before = [...new Set([...(verified ? [verified.release] : []), ...earlier])];
    return this.write(op, {
      pending: undefined,
      verified: { release: pending.to, operation: pending.operation, at: pending.since ?? pending.startedAt },
      earlierAt: verified?.release === pending.to ? earlierAt : verified?.at,
      earlier: before.filter((id) => id !== pending.to).slice(0, RELEASES_REMEMBERED),
    });
  }

  /** Ends the pending change with the verified release as it was. */
  close(op: Operation, rest: Partial<HostRecord> = {}): Promise<void> {
    return this.write(op, { ...rest, pending: undefined });
  }

  async write(op: Operation, changes: Partial<HostRecord>): Promise<void> {
    const record = { ...this.#record, ...changes, fleet: op.config.name, instance: this.#instance.name };
    await (await hostOf(op, this.#instance)).writeRecord(record, op.signal);
    this.#record = record;
  }
}
