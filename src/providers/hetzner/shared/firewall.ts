import { isDeepStrictEqual } from "node:util";
import { canonicalRange } from "../../../support/address-range.ts";
import { list } from "../../../support/words.ts";
import type { SharedSpec } from "../../provider.ts";
import type { Step } from "../../shared-steps.ts";
import { createNamed, ownNamed, type Project } from "../project.ts";
import type { WireServer } from "../server.ts";
import type { Wire } from "../wire.ts";
import { deletion, notMadeYet } from "./step.ts";

type Firewall = Wire<"firewalls">;

const RANGES_A_RULE = 100;

export const firewallName = (fleet: string) => `${fleet}-ssh`;

function sshOnly(ranges: string[]): Firewall["rules"] {
  const left = [...new Set(ranges.map(canonicalRange))];
  const rules = [];
  while (left.length > 0) {
    rules.push({ direction: "in", protocol: "tcp", port: "22", source_ips: left.splice(0, RANGES_A_RULE) });
  }
  return rules;
}

/** Hetzner rewrites ranges in its own spelling, which is no drift. */
const effectOf = (rules: Firewall["rules"]) =>
  new Set(
    rules.flatMap(({ direction, protocol, port, source_ips }) =>
      direction === "in" ? source_ips.map((range) => `${protocol} ${port} ${canonicalRange(range)}`) : direction,
    ),
  );

export async function firewallSteps(
  project: Project,
  spec: SharedSpec,
  servers: WireServer[],
  signal: AbortSignal,
): Promise<Step[]> {
  const { writer, actions, owned } = project;
  const name = firewallName(project.fleet);
  const ours = await owned.firewalls.list(signal);
  const isForeign = ({ server }: Firewall["applied_to"][number]) => !servers.some(({ id }) => id === server?.id);
  if (!spec) {
    // One that the user has put on other servers stays. It is free, and they rely on it.
    const reason = "The fleet has no servers.";
    return ours
      .filter(({ applied_to }) => !applied_to.some(isForeign))
      .map(({ id, name }) => deletion(project, "firewalls", id, { kind: "firewall", name, reason }, signal));
  }

  const rules = sshOnly(spec.sshRanges);
  const admits = spec.sshRanges.length > 0 ? `only SSH, from ${list(spec.sshRanges)}` : "nothing";
  const firewall = ours.find((each) => each.name === name) ?? (await ownNamed(project, "firewalls", name, signal));
  const steps: Step[] = [];
  const add = (action: Step["action"], reason: string, take: Step["take"]) =>
    steps.push({ action, kind: "firewall", name, reason, take });

  if (!firewall) {
    add("create", `It admits ${admits}.`, async () =>
      actions.finish(name, (await createNamed(project, "firewalls", { name, rules }, signal)).actions, signal),
    );
  } else if (!isDeepStrictEqual(effectOf(firewall.rules), effectOf(rules))) {
    const path = `/firewalls/${firewall.id}/actions/set_rules`;
    add("update", `Its rules differ: it must admit ${admits}.`, () =>
      writer.act({ subject: name, path, body: { rules }, signal }),
    );
  }

  const exposed = servers.filter(
    ({ status, public_net }) => status !== "deleting" && !public_net.firewalls.some(({ id }) => id === firewall?.id),
  );
  if (exposed.length > 0) {
    add("update", `It does not guard ${list(exposed.map((server) => server.name))}.`, () =>
      guard(project, exposed, signal),
    );
  }
  return steps;
}

async function guard(project: Project, servers: WireServer[], signal: AbortSignal): Promise<void> {
  const name = firewallName(project.fleet);
  const firewall = (await ownNamed(project, "firewalls", name, signal)) ?? notMadeYet(name);
  const body = { apply_to: servers.map(({ id }) => ({ type: "server", server: { id } })) };
  const path = `/firewalls/${firewall.id}/actions/apply_to_resources`;
  await project.writer.act({ subject: name, path, body, signal }, async () => {
    const { applied_to } = await project.owned.firewalls.require(firewall, signal);
    return servers.every(({ id }) => applied_to.some(({ server }) => server?.id === id));
  });
}
