import { CreelError } from "../../../support/errors.ts";
import type { SharedChange } from "../../provider.ts";
import type { Step } from "../../shared-steps.ts";
import type { Project } from "../project.ts";
import type { OwnedKind } from "../wire.ts";

export function deletion(
  { writer }: Project,
  kind: OwnedKind,
  id: number,
  change: Omit<SharedChange, "action">,
  signal: AbortSignal,
): Step {
  const take = () => writer.change("DELETE", { subject: change.name, path: `/${kind}/${id}`, signal });
  return { action: "delete", ...change, take };
}

export function notMadeYet(what: string): never {
  throw new CreelError("not_found", `${what} is missing from the Hetzner project.`, {
    hint: "Run `creel up`, which creates the fleet's firewall, networks and load balancers.",
  });
}
