import { createRequire } from "node:module";
import { SECOND } from "../../support/clock.ts";
import { duration, text } from "./values.ts";

/** For a wait or an interval, which must not be nothing. */
export const period = duration.refine((ms) => !(ms < SECOND), "This is under a second. Write 1s or more.");

export const cron = text
  .superRefine((written, context) => {
    const fault = cronFault(written);
    if (fault) context.addIssue(`${fault} Write minute, hour, day, month and weekday in quotes, as "0 3 * * *".`);
  })
  .meta({ title: "cron expression" });

function cronFault(expression: string): string | undefined {
  // Loaded late, since many fleets have no schedule.
  const { CronTime }: typeof import("cron") = createRequire(import.meta.url)("cron");
  if (!CronTime.validateCronExpression(expression).valid) return "Not a cron expression.";
  try {
    new CronTime(expression, "UTC").getNextDateFrom(new Date(0), "UTC");
    return undefined;
  } catch {
    return "No date matches this.";
  }
}

export const timezone = text.refine((zone) => {
  try {
    return Boolean(new Intl.DateTimeFormat("en", { timeZone: zone }));
  } catch {
    return false;
  }
}, "Not a time zone. Write its IANA name, such as Europe/Berlin or UTC.");
