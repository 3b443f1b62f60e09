import { z } from "zod";
import type { Operation } from "../../context/operation.ts";
import { viewSnapshot } from "../../observe/views.ts";
import { createSnapshot, listSnapshots, removeSnapshot } from "../../operations/snapshots.ts";
import { agreed } from "../../plan/step.ts";
import { batched } from "./batch.ts";
import { type Definition, declaredInstance } from "./definition.ts";
import type { Kind } from "./kind.ts";

type Task = (op: Operation) => Promise<string | undefined>;

const runAll = batched("snapshot", async (op, tasks: Task[]) => {
  const results = new Map(tasks.map((task) => [task, task(op)]));
  await Promise.allSettled(results.values());
  return results;
});

/** Snapshots take minutes, so they are taken side by side. Each succeeds or fails alone. */
async function sideBySide(definition: Definition, task: Task): Promise<string | undefined> {
  return (await runAll(definition, task)).get(task);
}

export const snapshot: Kind<{ instance: string; name?: string | undefined }> = {
  args: z.object({ instance: z.string(), name: z.string().min(1).optional() }),
  identify: ({ config, args }) => `${declaredInstance(config, args.instance).name}/${args.name ?? ""}`,
  async apply({ definition, config, args }, id) {
    const { name } = declaredInstance(config, args.instance);
    return id ?? sideBySide(definition, async (op) => (await createSnapshot(op, agreed, name, args.name)).id);
  },
  read({ observation }, _subject, id) {
    const found = observation.snapshots.find((candidate) => candidate.id === id);
    if (!found) return undefined;
    const { createdAt, sizeGb } = viewSnapshot(found);
    return { outputs: { createdAt, sizeGb }, drift: [] };
  },
  async remove({ definition }, id) {
    await sideBySide(definition, async (op) => {
      const exists = (await listSnapshots(op)).some((candidate) => candidate.id === id);
      return exists ? (await removeSnapshot(op, agreed, id)).id : undefined;
    });
  },
};
