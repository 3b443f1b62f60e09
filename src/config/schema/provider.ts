import { z } from "zod";
import { descriptorOf, PROVIDER_TYPES, PROVIDERS, type ProviderType } from "../../providers/descriptors.ts";
import { isObject } from "../../support/json.ts";
import { lenient, suggestion } from "./shapes.ts";

type Settings = (typeof PROVIDERS)[ProviderType]["settings"];

const kinds = Object.values(PROVIDERS).map(({ settings }) => settings) as [Settings, ...Settings[]];

export const provider = lenient(
  z.discriminatedUnion("type", kinds, {
    error: ({ input }) => {
      if (!isObject(input)) return "Expected keys with values. Write it as { type: hetzner }.";
      const problem = input.type ? "Unknown provider." : "The provider needs a type.";
      return `${problem} ${suggestion(String(input.type ?? ""), PROVIDER_TYPES, "types")}`;
    },
  }),
  (value) =>
    isObject(value) && typeof value.type === "string" ? { ...value, type: value.type.trim().toLowerCase() } : value,
);

/** The settings that name a file, each with its key. */
export function filesOf(settings: z.output<typeof provider> | undefined): [key: string, path: string][] {
  const { files = [] } = descriptorOf(settings);
  return Object.entries(settings ?? {}).flatMap(([key, path]) =>
    files.includes(key) && path ? [[key, String(path)]] : [],
  );
}
