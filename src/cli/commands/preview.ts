import { type Command, InvalidArgumentError } from "commander";
import { duration } from "../../config/schema/values.ts";
import { viewPreview } from "../../observe/views.ts";
import { createPreview, deletePreview, listPreviews, type PreviewOptions } from "../../operations/previews.ts";
import { DAY, MINUTE } from "../../support/clock.ts";
import type { Cli } from "../cli.ts";
import { withFleet } from "../session.ts";
import { listing } from "../style.ts";

export function define(command: Command, cli: Cli): void {
  command.description(
    "Try a release built from your files on a short-lived instance that is on no channel and runs no job.",
  );
  command
    .command("create")
    .description("make a preview, and run the smoke tests on it")
    .option("--pool <pool>", "the pool whose release it runs, if there are several")
    .option("--from <instance>", "start from this instance's newest backup")
    .option("--ttl <duration>", "how long it lives, from 1m to 30d (default: 1h)", lifetime)
    .option("--name <name>", "what its name ends in; a preview of that name is replaced")
    .action(async (flags: PreviewOptions) => {
      const made = await withFleet(cli, "preview create", (op, consent) => createPreview(op, consent, flags));
      const previews = made.map(viewPreview);
      cli.print({ previews }, () => previews.map(({ name }) => `Talk to it with \`creel chat ${name} Hello\`.`));
    });
  command
    .command("list")
    .description("list previews")
    .action(async () => {
      const previews = (await withFleet(cli, "preview list", listPreviews)).map(viewPreview);
      const rows = previews.map(({ name, from, release, expiresAt }) => [name, from ?? "-", release ?? "-", expiresAt]);
      cli.print({ previews }, (paint) =>
        listing(paint, ["preview", "from", "release", "expires"], rows, "There are no previews."),
      );
    });
  command
    .command("delete")
    .description("delete a preview, with all that was said to it")
    .argument("<name>", "the preview's name")
    .option("--if-exists", "succeed if there is no such preview")
    .action(async (name: string, flags: { ifExists?: boolean }) => {
      const deleted = await withFleet(cli, "preview delete", (op, consent) => deletePreview(op, consent, name, flags));
      cli.print({ previews: deleted.map(viewPreview) }, () =>
        deleted.length === 0 ? "There is no such preview." : [],
      );
    });
}

function lifetime(text: string): number {
  const ms = duration.safeParse(text).data ?? 0;
  if (ms >= MINUTE && ms <= 30 * DAY) return ms;
  throw new InvalidArgumentError("Give a duration from 1m to 30d, such as 2h.");
}
