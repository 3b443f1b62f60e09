import type { Command } from "commander";
import { stringify } from "yaml";
import { type Adopted, adopt } from "../../assistant/adoption/adopt.ts";
import { list } from "../../support/words.ts";
import type { Cli } from "../cli.ts";
import { serverOption } from "../options.ts";
import { secretPrompt } from "../passphrase.ts";
import { withFleet } from "../session.ts";
import { printable } from "../style.ts";

export function define(command: Command, cli: Cli): void {
  command
    .description(
      "Give an instance the state of an existing OpenClaw, and write that one's config and persona as files here.",
    )
    .argument("<source>", "a state folder, an archive, or user@host[:port][:folder]; it is only read")
    .addOption(serverOption().makeOptionMandatory())
    .action(async (source: string, { server }: { server: string }) => {
      const request = { source, server, askSecret: secretPrompt(cli.io) };
      const adopted = await withFleet(cli, "adopt", (op, consent) => adopt(op, consent, request));
      cli.print(adopted, () => nextSteps(cli, adopted).map(printable));
    });
}

function nextSteps({ name, flags }: Cli, { instance, pool, files, settings }: Adopted): string[] {
  const lines = stringify({ pools: { [pool]: settings } }).trimEnd();
  const deploy = `run \`${name} deploy\``;
  return [
    `Wrote ${list(files)}.`,
    `${instance} has the memory, and still runs the fleet's config. To give it its own models and channels,`,
    ...(Object.keys(settings).length > 0
      ? [`merge this into ${flags.file}, and ${deploy}:`, "", lines, ""]
      : [`${deploy}.`]),
    "Keep the old gateway from starting again: `openclaw gateway uninstall` removes its service and keeps its files.",
  ];
}
