// A listed host has no labels. Those that the agent must not be able to change are kept in the store instead.
import { z } from "zod";
import type { World } from "../context/world.ts";
import type { Labels, Server } from "../providers/provider.ts";
import { parseDocument } from "../store/document.ts";

export const LABELS_COLLECTION = "labels";
export const STORED_LABELS_FORMAT = 1;

const schema = z.object({ labels: z.record(z.string(), z.string()) });

export function parseStoredLabels(name: string, document: unknown): Labels {
  return document ? parseDocument(`The stored labels of ${name}`, STORED_LABELS_FORMAT, schema, document).labels : {};
}

export async function withStoredLabels(
  { config, provider, store }: Pick<World, "config" | "provider" | "store">,
  servers: Server[],
): Promise<Server[]> {
  if (provider.lifecycle || !config.pools.some(({ modelBudget }) => modelBudget)) return servers;
  const documents = await store.all(LABELS_COLLECTION);
  return servers.map((server) => ({
    ...server,
    labels: { ...parseStoredLabels(server.name, documents.get(server.name)), ...server.labels },
  }));
}
