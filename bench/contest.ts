import { atMost, median, seconds } from "./kit.ts";

/** Runs the contenders in turn, `runs` times over. Gives each one's run of median length. */
export async function alternate(runs, contenders) {
  const results = Object.fromEntries(Object.keys(contenders).map((name) => [name, []]));
  for (let run = 0; run < runs; run++) {
    for (const [name, contender] of Object.entries(contenders)) results[name].push(await contender());
  }
  const middle = (all) => all.find(({ ms }) => ms === median(all.map(({ ms }) => ms)));
  return Object.fromEntries(Object.entries(results).map(([name, all]) => [name, middle(all)]));
}

const describe = ({ ms, cpu, otherCpu }) =>
  `${seconds(ms)} (CPU: ${seconds(cpu)} its own, ${seconds(otherCpu)} on hosts)`;

/** `floors` are other runs to set beside the script's, by their description. */
export function againstScript(name, { creel, script }, limit, floors = {}) {
  const others = Object.entries(floors).map(([what, { ms }]) => `; ${what} ${seconds(ms)}`);
  return atMost(
    name,
    creel.ms / script.ms,
    limit,
    "times",
    `${describe(creel)} and ${describe(script)}${others.join("")}`,
  );
}
