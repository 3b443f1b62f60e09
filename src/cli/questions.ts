import { createInterface } from "node:readline";
import { CHANNEL_NAMES, type Choices, chooseChannel, chooseModel, chooseProvider } from "../config/starter/choices.ts";
import { PROVIDER_TYPES } from "../providers/descriptors.ts";
import { CreelError, usageError } from "../support/errors.ts";
import type { Cli } from "./cli.ts";

/** Asks what `creel init` would otherwise take from its flags. A wrong answer is explained and asked again. */
export async function askForChoices(cli: Cli): Promise<Choices> {
  const { stdin, stderr, signal } = cli.io;
  using terminal = createInterface({ input: stdin, terminal: false, signal });
  const answers = terminal[Symbol.asyncIterator]();

  async function ask<T>(question: string, otherwise: string, choose: (answer: string) => T): Promise<T | undefined> {
    cli.note((paint) => `${question} ${paint("dim", `(Enter for ${otherwise})`)}`);
    for (;;) {
      stderr.write("> ");
      const { done, value } = await answers.next();
      if (done) throw usageError("declined", "Nothing was written.", "Run `creel init` again, or see its --help.");
      try {
        return value.trim() === "" ? undefined : choose(value);
      } catch (error) {
        if (!(error instanceof CreelError)) throw error;
        cli.note((paint) => `${paint("red", error.message)} ${error.hint}`);
      }
    }
  }

  return {
    model: await ask(
      "Which model? Write PROVIDER/MODEL, such as anthropic/claude-opus-5.",
      "an offline stand-in",
      chooseModel,
    ),
    channel: await ask(`Where do people message it: ${CHANNEL_NAMES.join(", ")}?`, "none", chooseChannel),
    provider: await ask(
      `Where does it run: ${PROVIDER_TYPES.join(", ")}?`,
      "the sandbox, on this machine",
      chooseProvider,
    ),
  };
}
