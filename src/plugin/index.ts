// Runs inside each gateway, after the launcher has stripped its types. It may import only `node:` modules, its own folder and OpenClaw.
import { dirname } from "node:path";
import { registerAgentCli } from "./agent-cli.ts";
import type { PluginApi } from "./api.ts";
import { registerCommand } from "./command.ts";
import { Ledger } from "./ledger.ts";
import { type Pause, registerPause } from "./pause.ts";
import { PLUGIN_ID } from "./protocol.ts";
import { registerResults } from "./results.ts";
import { newTally, registerSignals, type Tally } from "./signals.ts";
import { registerTools } from "./tools.ts";
import { registerUsage, type Usage } from "./usage.ts";

/** OpenClaw evaluates a plugin several times, and takes hooks and routes from different copies. They meet here. */
const TALLY = Symbol.for("creel.tally");
const SPEND = Symbol.for("creel.spend");
const shared: typeof globalThis & { [TALLY]?: Tally; [SPEND]?: Usage & Pause } = globalThis;

export default {
  id: PLUGIN_ID,
  register(api: PluginApi): void {
    shared[TALLY] ??= newTally(() => Math.round(performance.now()));
    // Only a gateway that Creel does not manage names a controller, and nobody would read its signals.
    if (!api.pluginConfig?.url) {
      registerSignals(api, shared[TALLY], () => shared[SPEND]?.ledger.read().paused ?? false);
      registerSpend(api);
    }
    registerTools(api);
    registerCommand(api);
    registerAgentCli(api);
    registerResults(api);
  },
};

function registerSpend(api: PluginApi): void {
  const secrets = api.config.secrets?.providers?.creel?.path;
  if (!secrets) return;
  shared[SPEND] ??= {
    ledger: new Ledger(dirname(secrets), Date.now),
    counted: new Set(),
    running: new Map(),
    origins: new Map(),
    told: new Set(),
  };
  registerUsage(api, shared[SPEND]);
  registerPause(api, shared[SPEND]);
}
