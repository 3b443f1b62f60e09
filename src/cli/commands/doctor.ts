import type { Command } from "commander";
import { loadFleet } from "../../config/load.ts";
import { diagnose } from "../../operations/doctor.ts";
import { Exit } from "../../support/errors.ts";
import type { Cli } from "../cli.ts";
import { secretPrompt } from "../passphrase.ts";
import { printable } from "../style.ts";

const MARKS = { ok: ["green", "✓"], warning: ["yellow", "!"], error: ["red", "✗"] } as const;

export function define(command: Command, cli: Cli): void {
  command
    .description("Check the store, provider, secrets and hosts, and say how to fix what fails. It changes no server.")
    .action(async () => {
      const findings = await diagnose(await loadFleet(cli.flags.file, cli.io.env), cli.io.signal, secretPrompt(cli.io));
      const [failure] = findings.filter(({ level }) => level === "error");
      const error = failure && { code: "doctor_failed", message: failure.message, hint: failure.hint ?? "" };
      cli.print({ findings, error }, (paint) =>
        findings.flatMap(({ level, message, hint }) => [
          `${paint(MARKS[level][0], MARKS[level][1])} ${printable(message)}`,
          ...(hint && level !== "ok" ? [`  ${printable(hint)}`] : []),
        ]),
      );
      if (failure) cli.exitCode = Exit.failed;
    });
}
