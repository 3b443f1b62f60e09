import { marksOf } from "../../../src/model/labels.ts";
import { need } from "../../../src/providers/capabilities.ts";
import { openProvider } from "../../../src/providers/open.ts";
import { count } from "../../../src/support/words.ts";
import { type Assumption, broken, held, outOfReach, shownBy, stepOf, unexercised, WrongDisk } from "../assumption.ts";
import { type Access, type Cloud, NEVER } from "../cloud.ts";

/** For a provider with no file in this folder. It uses the adapter alone, so it misses what has lost its labels. */
export function anyCloud({ config, env, clock }: Access): Cloud {
  return {
    assumptions: [],
    async leftovers() {
      // The run's own adapter hides what it has deleted, even if the provider still has it.
      await using provider = await openProvider({ config, env, clock, signal: NEVER, notify() {} });
      const servers = await provider.servers(NEVER);
      const snapshots = await need(provider, "snapshots").list(NEVER);
      const shared = (await provider.shared?.plan(undefined, NEVER)) ?? [];
      return [
        ...servers.map(({ name }) => ({ kind: "server", name })),
        ...snapshots.map(({ name }) => ({ kind: "snapshot", name })),
        ...shared.map(({ kind, name }) => ({ kind, name })),
      ];
    },
  };
}

const WRONG_KEYS = ["host_key_mismatch", "ssh_auth_failed"];

/** What Creel assumes of every provider's machines. */
export const ANY_CLOUD: Assumption[] = [
  {
    id: "first-boot",
    claim: "The stock image runs cloud-init, which installs the keys in the user-data.",
    judge: shownBy(
      "create",
      WRONG_KEYS,
      "The server showed the host key from its user-data, and admitted the login key.",
    ),
  },
  {
    id: "restore-disk",
    claim: "A restore replaces the disk with the snapshot's.",
    judge: shownBy("restore", WrongDisk, "A file that was changed after the snapshot had its old contents again."),
  },
  {
    id: "restore-no-first-boot",
    claim: "cloud-init does not run again when a server's own snapshot is restored.",
    judge(evidence) {
      // A first boot that runs with the old user-data brings back a host key that Creel has retired.
      const reached = shownBy("restore", WRONG_KEYS, "")(evidence);
      if (reached.verdict !== "held") return reached;
      const [before, after] = (["snapshot", "restore"] as const).map(
        (step) => marksOf(stepOf(evidence, step)?.server ?? { labels: {} }).hostKey,
      );
      return before === after
        ? held("The server came back with the host key on the snapshot.")
        : broken("The server came back with a host key from new user-data, and Creel carried on.");
    },
  },
  {
    id: "wake-disk",
    claim: "A snapshot outlives its server, and a new server can start from it.",
    judge: shownBy("wake", WrongDisk, "A file written just before hibernation was on the new server."),
  },
  {
    id: "wake-first-boot",
    claim: "cloud-init runs again on a new server that starts from a snapshot.",
    judge: shownBy("wake", WRONG_KEYS, "The new server showed the host key from its own user-data."),
  },
  outOfReach(
    "balancer-connections",
    "Open connections survive when a member leaves a load balancer.",
    "The run uses no load balancer.",
  ),
];

/** `looks` says, for each order, whether a list that was read right after the reply had the new resource. */
export function listedAtOnce(kind: string, looks: Promise<boolean>[]): Assumption {
  return {
    id: `${kind}-listed`,
    claim: `A new ${kind} is listed as soon as its order is accepted.`,
    eitherWay: true,
    async judge() {
      const missed = (await Promise.all(looks)).filter((listed) => !listed).length;
      if (looks.length === 0) return unexercised(`No ${kind} was ordered.`);
      const all = count(looks.length, `new ${kind}`);
      return missed === 0
        ? held(`The next list had each of ${all}.`)
        : broken(`The next list lacked ${missed} of ${all}.`);
    },
  };
}
