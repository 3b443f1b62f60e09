import { lockedHost, type Operation } from "../context/operation.ts";
import { timed } from "../context/timing.ts";
import type { Releases } from "../host/host.ts";
import type { Placed } from "../model/instance.ts";

/** Makes a release the host's current one, and says where the agent's versions of the files that it replaced are. */
export async function activate(
  op: Operation,
  instance: Placed,
  release: string,
  through?: Pick<Releases, "activate">,
): Promise<void> {
  const releases = through ?? (await lockedHost(op, instance)).releases;
  const replaced = await timed(op, instance.name, "activate", () => releases.activate(release, op.signal));
  for (const { path, copy } of replaced) {
    op.report("warning", instance.name, `The release replaced the agent's ${path}. A copy is in ${copy} on the host.`);
  }
}
