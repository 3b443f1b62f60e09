import { ERROR_CODES } from "../../src/support/error-codes/catalog.ts";
import { Exit } from "../../src/support/errors.ts";
import { definitions, fenced, page } from "./markdown.ts";

const EXITS: Record<keyof typeof Exit, string> = {
  done: "Done.",
  failed: "Failed or interrupted: the provider, the network, a host, the model or a lock. The release is not at fault.",
  usage: "The command line, the config or a skill is wrong. Nothing was changed.",
  rolledBack:
    "The release failed its smoke tests, and every instance is back on the previous one. An instance that never had one stays out of its load balancer.",
  rollbackIncomplete: "A rollback did not finish. The message names the instances and the next command.",
  changesFound: "`creel plan --check` found changes.",
};

const EXAMPLE = `There is no pool "suport".
  Did you mean support?
  Error code: unknown_pool (see docs/errors.md)`;

export function errorsPage(): string {
  const exits = Object.entries(Exit).map(([name, number]) => [number, EXITS[name as keyof typeof Exit]]);
  return page("src/support/error-codes/", [
    "# Errors",
    "An error says what happened, then what to do, and then gives its code. Search this page for the code.",
    fenced("text", EXAMPLE),
    "With `--json` and in the HTTP API, a failure is `error: {code, message, hint}`. The library throws a `CreelError` with the same three fields. Match on the code in scripts: codes never change, but the wording may, and later versions add codes.",
    "A provider's own codes do not pass through. Creel gives the nearest code under [Providers](#providers), and quotes the provider in the message. A reply that a front door relays from a gateway is OpenClaw's own, and is not listed here.",
    "## Exit codes",
    definitions(Object.fromEntries(exits)),
    "`creel exec` and `creel ssh` exit with the code of the command that they ran.",
    ...Object.entries(ERROR_CODES).flatMap(([area, codes]) => [`## ${area}`, definitions(codes)]),
  ]);
}
