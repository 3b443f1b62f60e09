import { addAbortListener } from "node:events";
import { createInterface } from "node:readline/promises";
import { loadFleet } from "../config/load.ts";
import { actorFrom, openWorld } from "../context/open-world.ts";
import { type Operation, operate } from "../context/operation.ts";
import { type Consent, needsConsent, type Proposal } from "../plan/step.ts";
import { usageError } from "../support/errors.ts";
import type { Cli } from "./cli.ts";
import { secretPrompt } from "./passphrase.ts";
import { openProgress } from "./progress.ts";
import { showProposal } from "./show.ts";

/** Opens the fleet, runs one operation on it with progress shown, and closes it again. */
export async function withFleet<T>(
  cli: Cli,
  purpose: string,
  work: (op: Operation, consent: Consent) => Promise<T>,
): Promise<T> {
  const { env, signal } = cli.io;
  const source = await loadFleet(cli.flags.file, env);
  using progress = openProgress(cli.io);
  const onStepTime = cli.flags.debug ? progress.showTime : undefined;
  const request = { actor: actorFrom(env), purpose, signal, onProgress: progress.show, onStepTime };
  await using world = await openWorld(source, { ...request, askSecret: secretPrompt(cli.io, progress.clear) });
  const consent: Consent = (proposal) => {
    progress.clear();
    return ask(cli, proposal);
  };
  const stopping = () =>
    progress.show({ type: "warning", target: purpose, text: "Stopping cleanly. Ctrl-C again quits at once." });
  using _listener = ["up", "deploy", "rollback", "rotate", "move"].includes(purpose)
    ? addAbortListener(signal, stopping)
    : undefined;
  return await operate(world, request, (op) => work(op, consent));
}

async function ask(cli: Cli, proposal: Proposal): Promise<void> {
  const { stdin, stderr, signal } = cli.io;
  cli.note((paint) => showProposal(proposal, paint));
  if (cli.flags.yes || !proposal.changes.some(needsConsent)) return;
  if (!stdin.isTTY || !stderr.isTTY) {
    const message = "This spends money or destroys data, and there is no terminal to ask on.";
    throw usageError("confirmation_required", message, "Add --yes to go ahead.");
  }
  using prompt = createInterface({ input: stdin, output: stderr });
  const answer = await prompt.question("Go ahead? [y/N] ", { signal }).catch(() => "");
  if (!/^y(es)?$/i.test(answer.trim())) throw usageError("declined", "Nothing was changed.", "Answer y to go ahead.");
}
