import { z } from "zod";
import { redact } from "../support/secret.ts";
import type { Home } from "./home.ts";
import type { HostState, Service } from "./host.ts";
import { sh } from "./shell.ts";
import { failure, output } from "./ssh/exec.ts";

const LOG = "logs/gateway.log";

export function openService(home: Home): Service {
  const { connection, platform } = home;
  return {
    start: (signal) => platform.start(signal),
    stop: (signal) => platform.stop(signal),
    kill: (signal) => platform.kill(signal),
    disable: (signal) => platform.disable(signal),

    async status(signal) {
      return serviceStatus(home.name, await home.ask("report its service", platform.status, { signal }));
    },

    async tail(lines, signal) {
      await home.learnSecrets(signal);
      const script = sh`cat ${LOG}.1 ${LOG} 2>/dev/null | tail -n ${lines}`;
      const text = await home.exec("read the gateway's log", script, { signal });
      return text === "" ? [] : redact(text).replace(/\n$/, "").split("\n");
    },

    async *follow(lines, signal) {
      await home.learnSecrets(signal);
      // Not every SSH server passes signals on, but each closes stdin when the channel goes.
      const script = home.script(sh`tail -n ${lines} -F ${LOG} 2>/dev/null & read -r _ || kill $!`);
      const decoder = new TextDecoder();
      let unfinished = "";
      try {
        for await (const chunk of output(connection, "follow the gateway's log", script, signal)) {
          const whole = (unfinished + decoder.decode(chunk, { stream: true })).split("\n");
          unfinished = whole.pop() ?? "";
          yield* whole.map(redact);
        }
      } catch (error) {
        if (!signal.aborted) throw error;
      }
    },
  };
}

/** Reads what `Platform.status` printed. */
export function serviceStatus(name: string, stdout = ""): HostState["service"] {
  const status = z.enum(["running", "stopped", "failed"]).safeParse(stdout.trim()).data;
  if (!status) throw failure(name, "report its service", { exitCode: 0, stdout, stderr: "" });
  return status;
}
