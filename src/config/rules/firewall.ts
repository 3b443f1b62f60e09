import { canonicalRange, networkOf } from "../../support/address-range.ts";
import type { Problem } from "../problems.ts";

/** What a cloud's firewall would refuse. A range with host bits may mean one address or many, so Creel does not guess. */
export function* firewallProblems(ranges: readonly string[], most: number): Generator<Problem> {
  const path = ["firewall", "ssh"];
  const distinct = new Set<string>();
  for (const [index, range] of ranges.entries()) {
    const problem = (message: string) => ({ path: ranges.length > 1 ? [...path, index] : path, message });
    if (range.includes("%")) {
      yield problem(
        "An address with a % zone is local to one machine. Write the public address that you connect from.",
      );
      continue;
    }
    const [address] = range.split("/");
    const network = networkOf(range);
    distinct.add(network);
    if (network !== canonicalRange(range)) {
      yield problem(`${range} has host bits set. Write ${network} for the whole range, or ${address} for one address.`);
    }
  }
  if (distinct.size > most) {
    yield { path, message: `A firewall takes ${most} ranges, and these are ${distinct.size}. Merge some.` };
  }
}
