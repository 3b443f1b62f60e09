import { z } from "zod";
import type { HttpReply } from "../gateway.ts";
import type { Call } from "./rpc.ts";

const agentsSchema = z.object({ defaultId: z.string() });

/** A gateway with several agents refuses a request that names none. Creel then talks to this one. */
export async function defaultAgent(call: Call): Promise<string> {
  const { defaultId } = await call("agents.list", {}, agentsSchema);
  return defaultId;
}

export function wantsAnAgent({ status, body }: HttpReply): boolean {
  return status === 400 && body.includes("Multiple agents are configured");
}
