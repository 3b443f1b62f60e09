import type { Command } from "commander";
import { type FleetStatus, status } from "../../observe/status.ts";
import { type ChangeView, viewChanges } from "../../observe/views.ts";
import { up } from "../../operations/up.ts";
import { typesWith } from "../../providers/descriptors.ts";
import type { Cli } from "../cli.ts";
import type { RolloutFlags } from "../options.ts";
import { withFleet } from "../session.ts";
import { showRollout, showStatus } from "../show.ts";
import { type Paint, printable, table } from "../style.ts";

export function define(command: Command, cli: Cli): void {
  command
    .description("Create, change and remove servers to match fleet.yaml, and deploy a release built from your files.")
    .option("--report <dir>", "where to write a rollout's report, instead of .creel/reports/")
    .option("--no-snapshot", "take no snapshot before a rollout, and keep none of a removed instance")
    .action(async ({ snapshot, report }: RolloutFlags) => {
      const [applied, fleet] = await withFleet(
        cli,
        "up",
        async (op, consent) => [await up(op, consent, { snapshot, reportDir: report }), await status(op)] as const,
      );
      const first = fleet.instances.find(({ healthy }) => healthy)?.name;
      cli.print({ ...viewChanges(applied), ...fleet }, (paint) => [
        ...(applied.changes.length === 0 || applied.rollout ? showRollout(applied, "No changes.") : []),
        "",
        ...showStatus(fleet, paint),
        ...(first && typesWith("local").some((type) => type === fleet.provider) ? nextSteps(cli, first, paint) : []),
        ...channelSteps(cli, applied.changes, fleet),
      ]);
    });
}

function invocation({ name, flags }: Cli): string {
  return flags.file === "fleet.yaml" ? name : `${name} -f ${flags.file}`;
}

/** What people must do before an assistant answers them: for any channel that is not linked, and for a new instance's. */
function channelSteps(cli: Cli, changes: readonly ChangeView[], { instances }: FleetStatus): string[] {
  const creel = invocation(cli);
  const fresh = new Set(
    changes.filter(({ action }) => ["create", "provision"].includes(action)).map(({ target }) => target),
  );
  const steps = instances.flatMap(({ name, channels }) =>
    channels.flatMap(({ id, state }) => {
      if (state === "unlinked") return [`Link ${id} by scanning a QR code: \`${creel} channel login ${name} ${id}\``];
      if (!fresh.has(name) || state === "down") return [];
      const approve = `${creel} channel approve ${name} CODE --owner`;
      return [`Message the bot of ${name} on ${id}. If it replies with a pairing code, run \`${approve}\``];
    }),
  );
  return steps.length > 0 ? ["", "Next:", ...[...new Set(steps)].map((step) => `  ${printable(step)}`)] : [];
}

function nextSteps(cli: Cli, instance: string, paint: Paint): string[] {
  const creel = invocation(cli);
  const rows = table([
    [`  ${creel} chat ${instance} "Hello"`, paint("dim", "talk to an agent")],
    [`  ${creel} deploy`, paint("dim", "ship a changed persona or skill; a bad one is rolled back")],
    [`  ${creel} open ${instance}`, paint("dim", "open its Control UI")],
    [`  ${creel} sandbox stop`, paint("dim", "stop every process, and keep the agents' memory")],
    [`  ${creel} destroy`, paint("dim", "remove the fleet")],
  ]);
  return ["", "The fleet is running on this machine. Try:", ...rows.slice(0, 3), "To stop it:", ...rows.slice(3)];
}
