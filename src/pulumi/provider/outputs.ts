import { type InstanceState, isRunning } from "../../model/instance.ts";
import { GATEWAY_TOKEN } from "../../openclaw/gateway.ts";

/** A hibernating instance has only its name. */
export interface InstanceOutputs {
  name: string;
  serverId: string | null;
  address: string | null;
  plan: string | null;
  region: string | null;
}

export function instanceOutputs({ name, server }: InstanceState): InstanceOutputs {
  const { id: serverId = null, ssh, plan = null, region = null } = server ?? {};
  return { name, serverId, address: ssh?.address ?? null, plan, region };
}

/** Only a running host can tell, so any other keeps the token that the state had. */
export function tokenOutput(instance: InstanceState, before: unknown): string | null {
  if (isRunning(instance)) return instance.host.secrets[GATEWAY_TOKEN]?.reveal() ?? null;
  return typeof before === "string" ? before : null;
}
