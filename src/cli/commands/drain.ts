import { spawn, spawnSync } from "node:child_process";
import { addAbortListener, once } from "node:events";
import type { Command } from "commander";
import { whileDrained } from "../../operations/drain.ts";
import { CreelError, usageError } from "../../support/errors.ts";
import type { Cli } from "../cli.ts";
import { INSTANCE } from "../options.ts";
import { withFleet } from "../session.ts";

const IS_PROGRAM = 'case $1 in */*) [ -f "$1" ] && [ -x "$1" ] ;; *) command -v -- "$1" ;; esac';

export function define(command: Command, cli: Cli): void {
  command
    .description(
      "Run a command on this machine while an instance is locked, out of its load balancer and stopped. " +
        "Then start the instance, smoke-test it and put it back.",
    )
    .usage("<instance> -- <program> [arguments...]")
    .argument("<instance>", INSTANCE)
    .argument("<program>", "the program to run; it gets the instance's name in CREEL_INSTANCE")
    .argument("[arguments...]", "the program's arguments")
    .action(async (word: string, program: string, args: string[]) => {
      if (spawnSync("/bin/sh", ["-c", IS_PROGRAM, "sh", program], { env: cli.io.env }).status !== 0) {
        const hint = "Give a program and its arguments as separate words, or `sh -c LINE`.";
        throw usageError("unknown_program", `${JSON.stringify(program)} is not a program on this machine.`, hint);
      }
      // The arguments may hold anything, so the history keeps only the program.
      const instance = await withFleet(cli, "drain", (op, consent) =>
        whileDrained(op, consent, word, `for \`${program}\``, (name) => runLocally(cli, name, program, args)),
      );
      cli.print({ instance }, () => []);
    });
}

async function runLocally({ io, flags }: Cli, instance: string, program: string, args: string[]): Promise<void> {
  io.signal.throwIfAborted();
  const stdout = flags.json ? io.stderr : io.stdout;
  const direct = (stream: object) => ("fd" in stream && typeof stream.fd === "number" ? stream.fd : undefined);
  const child = spawn(program, args, {
    env: { ...io.env, CREEL_INSTANCE: instance },
    stdio: [direct(io.stdin) ?? "ignore", direct(stdout) ?? "pipe", direct(io.stderr) ?? "pipe"],
  });
  child.stdout?.pipe(stdout, { end: false });
  child.stderr?.pipe(io.stderr, { end: false });
  // The gateway must not start under a command that is still at work, so even an interrupted one is waited for.
  using _listener = addAbortListener(io.signal, () => child.kill());
  const [code, signal] = await once(child, "close");
  io.signal.throwIfAborted();
  if (code === 0) return;
  const ending = signal ? `was ended by ${signal}` : `exited with ${code}`;
  throw new CreelError("command_failed", `\`${program}\` ${ending} while ${instance} was drained.`, {
    hint: "The instance was started again. `creel status` says whether it passed its checks.",
  });
}
