// Runs inside each gateway, which loads it as TypeScript. It may import only `node:` modules and its own folder.
import { registerAgentCli } from "./agent-cli.ts";
import type { PluginApi } from "./api.ts";
import { registerCommand } from "./command.ts";
import { PLUGIN_ID } from "./protocol.ts";
import { registerResults } from "./results.ts";
import { newTally, registerSignals, type Tally } from "./signals.ts";
import { registerTools } from "./tools.ts";

/** OpenClaw evaluates a plugin several times, and takes hooks and routes from different copies. They meet here. */
const TALLY = Symbol.for("creel.tally");
const shared: typeof globalThis & { [TALLY]?: Tally } = globalThis;

export default {
  id: PLUGIN_ID,
  register(api: PluginApi): void {
    shared[TALLY] ??= newTally(() => Math.round(performance.now()));
    // Only a gateway that Creel does not manage names a controller, and nobody would read its signals.
    if (!api.pluginConfig?.url) registerSignals(api, shared[TALLY]);
    registerTools(api);
    registerCommand(api);
    registerAgentCli(api);
    registerResults(api);
  },
};
