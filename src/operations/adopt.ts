import type { Readable } from "node:stream";
import type { Operation } from "../context/operation.ts";
import type { Manifest } from "../host/release.ts";
import { currentManifest } from "../model/host.ts";
import type { Instance, InstanceState } from "../model/instance.ts";
import { assertRunning, declared } from "../model/select.ts";
import type { Spec } from "../plan/spec.ts";
import type { Consent, Proposal } from "../plan/step.ts";
import { usageError } from "../support/errors.ts";
import { byNumbers } from "../support/words.ts";
import { changeInstance } from "./one-instance.ts";

/** The state of an OpenClaw from outside the fleet. */
export interface Incoming {
  source: string;
  /** The version that last used it, if that is known. */
  openclaw: string | undefined;
  /** What the caller will change besides the instance, which the person is shown too. */
  alongside: Proposal["changes"];
  warnings: string[];
  /** Gives it as an archive. */
  open(): Promise<Readable>;
}

/** Gives an instance the state that `prepare` reads. What it had is set aside, and comes back if the smoke tests fail. */
export async function adoptState<T extends Incoming>(
  op: Operation,
  consent: Consent,
  word: string,
  prepare: (instance: Instance, manifest: Manifest) => Promise<T>,
): Promise<{ incoming: T; setAside: string }> {
  const { promise: prepared, resolve } = Promise.withResolvers<T>();
  const edit = async (found: InstanceState): Promise<Spec> => {
    assertRunning(found);
    const manifest = currentManifest(found, found.host);
    const incoming = await prepare(declared(op, found), manifest);
    const { source, openclaw, warnings } = incoming;
    if (openclaw !== undefined && byNumbers(manifest.openclaw, openclaw) < 0) {
      throw usageError(
        "source_too_new",
        `${source} is from OpenClaw ${openclaw}, which ${manifest.openclaw} on ${found.name} cannot read.`,
        `Deploy OpenClaw ${openclaw} first.`,
      );
    }
    resolve(incoming);
    const migration = openclaw === manifest.openclaw ? "" : `, migrated from ${openclaw ?? "an unknown version"}`;
    const reason = `the state of ${source}${migration}; its present memory is moved aside on the host`;
    return { tasks: [{ action: "adopt", target: found.name, reason }], warnings };
  };
  const showingAll: Consent = async (proposal) => {
    const alongside = proposal.changes.some(({ action }) => action === "adopt") ? (await prepared).alongside : [];
    return consent({ ...proposal, changes: [...proposal.changes, ...alongside] });
  };
  const { setAside = "" } = await changeInstance(op, showingAll, word, edit, {
    adopted: async () => (await prepared).open(),
  });
  return { incoming: await prepared, setAside };
}
