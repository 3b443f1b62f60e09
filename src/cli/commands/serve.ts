import { hostname } from "node:os";
import type { Command } from "commander";
import { loadFleet } from "../../config/load.ts";
import { isLoopback } from "../../config/rules/listeners.ts";
import { controller } from "../../config/schema/listener.ts";
import type { Source } from "../../context/open-world.ts";
import { collectEarly } from "../../controller/heap.ts";
import { openLog } from "../../controller/log.ts";
import { serve } from "../../controller/serve.ts";
import { systemClock } from "../../support/clock.ts";
import { usageError } from "../../support/errors.ts";
import type { Cli } from "../cli.ts";

export function define(command: Command, cli: Cli): void {
  command
    .description("Run the controller: schedules, autoscaling, idle sleep, remedies, the API and the dashboard.")
    .option("--dry-run", "decide and log, but change nothing")
    .option("--listen <address>", "where the API and the dashboard listen, instead of controller.listen")
    .action(async ({ dryRun = false, listen }: { dryRun?: boolean; listen?: string }) => {
      const { env, stderr, signal } = cli.io;
      collectEarly();
      await serve({
        load: async () => listeningOn(listen, await loadFleet(cli.flags.file, env)),
        actor: `controller ${process.pid}@${hostname()}`,
        log: openLog(stderr, { clock: systemClock, debug: cli.flags.debug === true }),
        dryRun,
        signal,
      });
      cli.print({ stopped: true }, () => []);
    });
}

function listeningOn(address: string | undefined, source: Source): Source {
  if (address === undefined) return source;
  const { config } = source;
  const listen = controller.shape.listen.safeParse(address).data;
  if (!listen) {
    const hint = 'Write it as 8080, 127.0.0.1:8080 or "[::1]:8080".';
    throw usageError("usage", `--listen ${JSON.stringify(address)} is not a port, or an IP address and a port.`, hint);
  }
  if (!isLoopback(listen) && !config.controller.tls && !config.controller.allowPlainHttp) {
    const hint = "Set controller.tls in fleet.yaml, or controller.allowPlainHttp if something else encrypts them.";
    throw usageError("public_listener", `On ${listen.host}, tokens would cross the network unencrypted.`, hint);
  }
  return { ...source, config: { ...config, controller: { ...config.controller, listen } } };
}
