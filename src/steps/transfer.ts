import type { Operation } from "../context/operation.ts";
import type { Transfer } from "../store/vault.ts";
import { SECOND } from "../support/clock.ts";
import { size } from "../support/words.ts";

/** Outside a terminal, each report is a line. */
const REPORT_EVERY = 3 * SECOND;
const DOING = { saving: "saving the backup", checking: "checking the backup", reading: "uploading the backup" };

/** For moving a backup to or from the vault. One that takes a while reports how far it is. */
export function transferFor({ clock, report, signal }: Operation, instance: string): Transfer {
  let due: number | undefined;
  return {
    signal,
    onProgress({ stage, bytes, total }) {
      due ??= clock.now() + REPORT_EVERY;
      if (clock.now() < due) return;
      due = clock.now() + REPORT_EVERY;
      report("step", instance, `${DOING[stage]}: ${size(bytes)}${total === undefined ? "" : ` of ${size(total)}`}`);
    },
  };
}
