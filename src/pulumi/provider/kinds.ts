import { CreelError } from "../../support/errors.ts";
import { cleanup, foundation } from "./foundation.ts";
import { lifecycle } from "./lifecycle.ts";
import { member } from "./member.ts";
import { rollout } from "./rollout.ts";
import { scaledPool, server } from "./servers.ts";
import { snapshot } from "./snapshot.ts";

// These names are in every stack's state.
const providers = {
  Foundation: lifecycle("Foundation", foundation),
  Server: lifecycle("Server", server),
  ScaledPool: lifecycle("ScaledPool", scaledPool),
  LoadBalancerMember: lifecycle("LoadBalancerMember", member),
  Rollout: lifecycle("Rollout", rollout),
  Snapshot: lifecycle("Snapshot", snapshot),
  Cleanup: lifecycle("Cleanup", cleanup),
};

export type KindName = keyof typeof providers;

export function providerOf(kind: KindName) {
  if (Object.hasOwn(providers, kind)) return providers[kind];
  throw new CreelError("newer_format", `This stack has a ${kind}, which needs a later Creel.`, {
    hint: "Upgrade Creel.",
  });
}
