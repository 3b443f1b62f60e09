import { existsSync, renameSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import type { PluginApi } from "./api.ts";

/**
 * As it starts, OpenClaw puts an `openclaw` of its own first on the agent's PATH. That one would meet the read-only
 * config, so it is replaced by one that goes through the launcher.
 */
export function registerAgentCli(api: Pick<PluginApi, "registerService">): void {
  api.registerService({
    id: "creel-agent-cli",
    start({ stateDir }) {
      const program = join(stateDir, "tmp/agent-cli/openclaw");
      const launcher = join(dirname(stateDir), "current/launcher/launch.ts");
      if (!existsSync(program) || !existsSync(launcher)) return;
      const command = [process.execPath, launcher].map((word) => `'${word.replaceAll("'", "'\\''")}'`).join(" ");
      writeFileSync(`${program}.tmp`, `#!/bin/sh\nexec ${command} openclaw "$@"\n`, { mode: 0o700 });
      renameSync(`${program}.tmp`, program);
    },
    async stop() {},
  });
}
