import type { HostFaults } from "../host/host.ts";
import { list, timestamp } from "../support/words.ts";

/** Each fault as a clause that follows the instance's name, with its cure. A kill from before `since` is left out. */
export function describeFaults({ diskFull, outOfMemoryAt, foreign }: HostFaults, since: number) {
  const described: { problem: string; cure: string }[] = [];
  if (diskFull) described.push({ problem: "has a full disk", cure: "Free some space, or resize it." });
  if (outOfMemoryAt !== undefined && outOfMemoryAt >= since) {
    described.push({
      problem: `ran out of memory at ${timestamp(outOfMemoryAt)}, and the kernel killed OpenClaw`,
      cure: "Give it a plan with more memory.",
    });
  }
  if (foreign) {
    const problem = `has files in Creel's home that the gateway's user does not own, such as ${list(foreign.files)}`;
    described.push({ problem, cure: foreign.cure });
  }
  return described;
}
