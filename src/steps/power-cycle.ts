import { bestEffort, type Operation } from "../context/operation.ts";
import type { Placed } from "../model/instance.ts";
import { markServer } from "./labels.ts";

/** For work that powers a server off on the way. Left off, it must not pass for stopped on purpose. */
export async function powerCycle<T>(op: Operation, { name, server }: Placed, work: () => Promise<T>): Promise<T> {
  const { lifecycle } = op.provider;
  if (!lifecycle) return work();
  await markServer(op, server, { powerCycle: op.clock.now() });
  try {
    return await work();
  } finally {
    await bestEffort(op, name, "record that it is running again", async () => {
      if ((await lifecycle.read(server, op.signal))?.status === "running")
        await markServer(op, server, { powerCycle: null });
    });
  }
}
