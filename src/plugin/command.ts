import type { PluginApi } from "./api.ts";
import { ask, Failure, type Task } from "./controller.ts";

/** A chat message has room for about this many lines. */
const MOST_INSTANCES = 30;

interface Outlook {
  fleet: string;
  pools: { name: string; awake: number; min: number; max: number }[];
  instances: { name: string; state: string; healthy: boolean; release: string | null }[];
  may: string[];
}

export function registerCommand(api: PluginApi): void {
  api.registerCommand({
    name: "fleet",
    description: "Show the fleet's pools, instances and open tasks.",
    // In a chat channel, where nobody has scopes, this admits only the owner.
    requiredScopes: ["operator.read"],
    async handler() {
      try {
        const outlook = await ask<Outlook>(api, "/agent/fleet");
        const { tasks } = await ask<{ tasks: Task[] }>(api, "/tasks?limit=1");
        return { text: describe(outlook, tasks) };
      } catch (error) {
        if (error instanceof Failure) return { text: `${error.message} ${error.hint}` };
        throw error;
      }
    },
  });
}

function describe({ fleet, pools, instances, may }: Outlook, tasks: Task[]): string {
  const ailing = ({ state, healthy }: Outlook["instances"][number]) => Number(!healthy && state !== "asleep");
  const shown = instances.toSorted((a, b) => ailing(b) - ailing(a)).slice(0, MOST_INSTANCES);
  return [
    `Fleet ${fleet}`,
    ...pools.map(({ name, awake, min, max }) => `Pool ${name}: ${awake} awake (${min} to ${max})`),
    ...shown.map(({ name, state, healthy, release }) => {
      const health = state === "running" && (healthy ? "healthy" : "not healthy");
      return `- ${name}: ${[state, health, release && `release ${release}`].filter(Boolean).join(", ")}`;
    }),
    ...(instances.length > shown.length ? [`- and ${instances.length - shown.length} more`] : []),
    ...tasks.filter(({ endedAt }) => !endedAt).map(({ id, summary, state }) => `Task ${id}, ${summary}: ${state}`),
    ...may,
  ].join("\n");
}
