import type { PluginApi } from "./api.ts";
import type { Ledger } from "./ledger.ts";
import { USAGE_FORMAT, USAGE_PATH } from "./spend.ts";

const REPLIES_REMEMBERED = 1000;

export interface Usage {
  ledger: Ledger;
  /** The newest replies that were counted. OpenClaw can show one to a plugin more than once. */
  counted: Set<string>;
}

/** Counts each model call as its reply goes into a transcript: no other hook tells the cost of a turn that never ends. */
export function registerUsage(api: PluginApi, { ledger, counted }: Usage): void {
  api.on("before_message_write", ({ message: { role, provider, model, timestamp, usage } }, { sessionKey }) => {
    if (role !== "assistant" || !usage) return;
    const { input = 0, output = 0, cacheRead = 0, cacheWrite = 0 } = usage;
    const [tokens, cost] = [usage.totalTokens || input + output + cacheRead + cacheWrite, usage.cost?.total ?? 0];
    const reply = `${sessionKey} ${timestamp} ${tokens}`;
    if (!(tokens > 0 || cost > 0) || counted.has(reply)) return;
    counted.add(reply);
    if (counted.size > REPLIES_REMEMBERED) counted.delete(counted.values().next().value ?? "");
    ledger.add({ model: `${provider}/${model}`, tokens, cost: Math.max(0, cost) });
  });

  api.registerHttpRoute({
    path: USAGE_PATH,
    auth: "gateway",
    handler(_, response) {
      response.writeHead(200, { "content-type": "application/json", "cache-control": "no-store" });
      response.end(JSON.stringify({ format: USAGE_FORMAT, ...ledger.read() }));
    },
  });
}
