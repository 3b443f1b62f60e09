import type { Command } from "commander";
import type { FleetUsage, InstanceUsage } from "../../observe/usage.ts";
import { usage } from "../../operations/usage.ts";
import { dollars, list } from "../../support/words.ts";
import type { Cli } from "../cli.ts";
import { wholeNumber } from "../options.ts";
import { withFleet } from "../session.ts";
import { showWarnings } from "../show.ts";
import { listing, type Paint, printable } from "../style.ts";

export function define(command: Command, cli: Cli): void {
  command
    .description("Show each instance's model tokens and estimated cost, day by day, and whether it is paused.")
    .option("--days <count>", "how many days, today included", wholeNumber, 7)
    .action(async ({ days }: { days: number }) => {
      const report = await withFleet(cli, "usage", (op) => usage(op, { days }));
      cli.print(report, (paint) => show(report, paint));
    });
}

function show({ instances, from, to, timezone, unpriced, ...total }: FleetUsage, paint: Paint): string[] {
  const daily = instances.flatMap(({ name, days }) =>
    days.map((day) => [name, day.day, whole(day.tokens), costOf(day)]),
  );
  const totals = instances.map((each) => [
    each.name,
    whole(each.tokens),
    costOf(each),
    share(each.today),
    share(each.month),
    [
      each.paused ? paint("yellow", `paused${each.pausedUntil ? ` until ${each.pausedUntil}` : ""}`) : [],
      printable(each.note ?? "") || [],
    ]
      .flat()
      .join("; "),
  ]);
  const warning = `No price is known for ${printable(list(unpriced))}, so costs and budgets leave those tokens out. Set models.providers.*.models[].cost in the OpenClaw config.`;
  return [
    ...(daily.length > 0 ? [...listing(paint, ["instance", "day", "tokens", "cost"], daily, ""), ""] : []),
    ...listing(
      paint,
      ["instance", "tokens", "cost", "today", "this month", "note"],
      totals,
      "The fleet has no instances.",
    ),
    "",
    `From ${from} to ${to} (${timezone}): ${whole(total.tokens)} tokens, ${costOf({ ...total, unpriced })}.`,
    "Costs are estimates in US dollars, from OpenClaw's prices. Your model provider's bill is what counts.",
    ...showWarnings(unpriced.length > 0 ? [warning] : [], paint),
  ];
}

function whole(tokens: number | null): string {
  return tokens?.toLocaleString("en") ?? "unknown";
}

function costOf({ cost, unpriced }: Pick<InstanceUsage, "cost" | "unpriced">): string {
  if (cost === null) return "unknown";
  if (unpriced.length === 0) return dollars(cost);
  return cost === 0 ? "no price" : `over ${dollars(cost)}`;
}

function share({ cost, limit }: InstanceUsage["today"]): string {
  return `${cost === null ? "unknown" : dollars(cost)}${limit === null ? "" : ` of ${dollars(limit)}`}`;
}
