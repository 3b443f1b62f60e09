import { dirname, join, resolve } from "node:path";
import type { Command } from "commander";
import { sandboxStatus, startSandbox, stopSandbox } from "../../sandbox/control.ts";
import { ensureStateDir, sandboxDir } from "../../store/state-dir.ts";
import type { Cli } from "../cli.ts";
import { table } from "../style.ts";

export function define(command: Command, cli: Cli): void {
  // The fleet file need not exist, let alone be valid: a sandbox must always be able to stop.
  const stateDir = () => join(dirname(resolve(cli.flags.file)), ".creel");
  const place = () => ({ dir: sandboxDir(stateDir()), env: cli.io.env, signal: cli.io.signal });

  command.description(
    "Control the sandbox: the cloud that Creel imitates on this machine. Other commands start it as needed.",
  );
  command
    .command("start")
    .description("start the sandbox, keep it running, and print its API's address and keys")
    .action(async () => {
      await ensureStateDir(stateDir());
      const { url, key, secret } = await startSandbox(place());
      cli.print({ url, key, secret }, () => [
        `The sandbox serves the signed API at ${url}`,
        `RAKSMART_API_KEY=${key}`,
        `RAKSMART_API_SECRET=${secret}`,
      ]);
    });
  command
    .command("status")
    .description("say whether the sandbox runs, and list its servers")
    .action(async () => {
      const found = await sandboxStatus(place());
      cli.print(found, () => [
        found.running
          ? `The sandbox is running at ${found.url} (process ${found.pid}).`
          : "The sandbox is not running.",
        ...table(found.servers.map(({ id, name, status }) => [`  ${id}`, name, status])),
        ...found.loadBalancers.map(({ name, url }) => `  Load balancer ${name} is at ${url}`),
      ]);
    });
  command
    .command("stop")
    .description("stop the sandbox and every process on its servers; their disks are kept")
    .action(async () => {
      const stopped = await stopSandbox(place());
      cli.print({ stopped }, () =>
        stopped ? `Stopped the sandbox. \`${cli.name} up\` brings the fleet back.` : "The sandbox was not running.",
      );
    });
}
