import { z } from "zod";
import { skippedPlugins } from "../../launcher/skipped.ts";
import { quote } from "./link.ts";
import type { Call } from "./rpc.ts";

/** OpenClaw's name for a plugin from `plugins.load.paths`, where the launcher lists every plugin of the release. */
const DECLARED = "config";

const errorSchema = z.object({
  id: z.string(),
  origin: z.string().optional(),
  error: z.string(),
  failurePhase: z.string().optional(),
});
const unavailableSchema = z.object({ id: z.string(), diagnostic: z.object({ detail: z.string() }) });
const healthSchema = z.object({
  plugins: z
    .object({
      loaded: z.array(z.string()).default([]),
      errors: z.array(errorSchema).default([]),
      unavailable: z.array(unavailableSchema).default([]),
    })
    .prefault({}),
});

const entriesSchema = z.record(z.string(), z.object({ enabled: z.boolean().optional() })).default({});
const configSchema = z.object({
  parsed: z.object({ plugins: z.object({ entries: entriesSchema }).prefault({}) }).prefault({}),
  warnings: z.array(z.object({ message: z.string() })).default([]),
});

/**
 * The release's plugins that the gateway could not load or register. A plugin that the config disables has not failed.
 * `plugins.list` would tell the same in one call, but it makes the gateway fetch ClawHub's catalog.
 */
export async function pluginFailures(call: Call): Promise<{ id: string; problem: string }[]> {
  const { loaded, errors, unavailable } = (await call("health", {}, healthSchema)).plugins;
  const { parsed, warnings } = await call("config.get", {}, configSchema);

  // A service that fails is often waiting for another system, which says nothing about the release.
  const broken = errors
    .filter(({ origin, failurePhase }) => origin === DECLARED && failurePhase !== "service")
    .map(({ id, error }) => ({ id, problem: error }));
  const neverTried = [
    ...unavailable.map(({ id, diagnostic }) => ({ id, problem: diagnostic.detail })),
    ...skippedPlugins(warnings),
  ].filter(({ id }) => parsed.plugins.entries[id]?.enabled && !loaded.includes(id));
  return [...broken, ...neverTried].map(({ id, problem }) => ({ id, problem: quote(problem) }));
}
