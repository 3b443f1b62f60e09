import { type Preview, previewsAmong } from "../model/previews.ts";
import type { Server } from "../providers/provider.ts";
import { timestamp } from "../support/words.ts";
import type { StepOf } from "./step.ts";

/** A preview holds only a copy, so none is taken of it. */
export function previewRemoval({ name, server }: Preview, reason: string): StepOf<"remove-preview"> {
  return { action: "remove-preview", target: name, server: server.id, reason };
}

export function expiredPreviews(servers: readonly Server[], now: number): StepOf<"remove-preview">[] {
  return previewsAmong(servers)
    .filter(({ expiresAt }) => expiresAt <= now)
    .map((preview) => previewRemoval(preview, `it expired at ${timestamp(preview.expiresAt)}`));
}
