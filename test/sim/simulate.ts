// `npm run simulate`: see docs/simulation.md.
import { once } from "node:events";
import { availableParallelism } from "node:os";
import { parseArgs } from "node:util";
import { isMainThread, parentPort, Worker, workerData } from "node:worker_threads";
import { ALPHABET, Chain, continuations, interruptions, parseChain, runChain } from "./chains/chain.ts";
import { CLOUDS } from "./chaos/fleet.ts";
import { runSeed } from "./chaos/seed.ts";

/** A process remembers every secret that it has made, and is slowed by them, so a worker lives for so many seeds. */
const SEEDS_A_WORKER = 250;
const USAGE = `Usage: npm run simulate -- [--seeds COUNT] [--from SEED] [--provider TYPE] [--workers COUNT]
                           --chains LENGTH [--workers COUNT]
                           --seed SEED [--provider TYPE]
                           --chain "COMMAND, COMMAND"`;

if (isMainThread) process.exitCode = await main();
else for await (const result of work(workerData)) parentPort.postMessage(result);

/** One worker's share: some seeds, or the chains that begin with one command. */
async function* work({ seeds = [], provider, first, length }) {
  for (const seed of seeds) {
    const flag = `--seed ${seed}${provider ? ` --provider ${provider}` : ""}`;
    yield { flag, violations: (await runSeed(seed, { provider })).violations };
  }
  if (first === undefined) return;
  const result = ({ name, commands, violations }) => ({ flag: `--chain "${name}"`, size: commands.length, violations });
  const start = await Chain.start();
  const begun = await start.followedBy(ALPHABET[first]);
  yield result(begun);
  for await (const chain of continuations(begun, length - 1)) yield result(chain);
  for await (const chain of interruptions(start, ALPHABET[first])) yield result(chain);
}

async function main() {
  let given = {};
  try {
    given = readOptions();
  } catch (error) {
    console.error(`${error.message}\n${USAGE}`);
    return 2;
  }
  if (given.seed) return replay(await runSeed(given.seed, given));
  if (given.chain) return replay(await runChain(given.chain));

  const { seeds = 1000, from = 1, chains, workers = availableParallelism() } = given;
  const shares = chains ? ALPHABET.map((_, first) => ({ first, length: chains })) : sharesOf(from, seeds, workers);
  const findings = new Map();
  let [ran, failed] = [0, 0];
  const note = (result) => {
    const kinds = new Map(result.violations.map((text) => [kindOf(text), text]));
    for (const [kind, text] of kinds) {
      const { count = 0, shortest } = findings.get(kind) ?? {};
      if (!shortest) console.error(`Found with ${result.flag}: ${text.split("\n")[0]}`);
      const isShorter = !shortest || result.size < shortest.size;
      findings.set(kind, { count: count + 1, shortest: isShorter ? { ...result, text } : shortest });
    }
    if (result.violations.length > 0) failed++;
    if (++ran % (chains ? 5000 : 500) === 0) console.error(`${ran} run, ${failed} failed`);
  };
  const runShares = async () => {
    while (shares.length > 0)
      await once(
        new Worker(import.meta.filename, { workerData: { ...shares.shift(), provider: given.provider } }).on(
          "message",
          note,
        ),
        "exit",
      );
  };
  await Promise.all(Array.from({ length: workers }, runShares));

  for (const { count, shortest } of findings.values())
    console.log(`FAILED: ${shortest.text.split("\n")[0]}\n  ${count} like ${shortest.flag}`);
  console.log(`${ran - failed} of ${ran} ${chains ? "chains" : "seeds"} passed.`);
  return failed === 0 ? 0 : 1;
}

/** Violations that differ only in their numbers are reported once. */
function kindOf(violation) {
  return violation.split("\n")[0].replace(/\b[0-9a-f]{7,}\b|\d+/g, "");
}

function sharesOf(from, count, workers) {
  const size = Math.min(SEEDS_A_WORKER, Math.ceil(count / workers));
  const seeds = Array.from({ length: count }, (_, index) => from + index);
  return Array.from({ length: Math.ceil(count / size) }, (_, n) => ({ seeds: seeds.slice(n * size, (n + 1) * size) }));
}

function readOptions() {
  const numbers = ["seed", "seeds", "from", "chains", "workers"];
  const strings = Object.fromEntries([...numbers, "chain", "provider"].map((name) => [name, { type: "string" }]));
  const given = { ...parseArgs({ options: strings }).values };
  for (const name of numbers.filter((name) => name in given)) {
    if (!/^[1-9]\d{0,7}$/.test(given[name])) throw new Error(`--${name} takes a whole number from 1.`);
    given[name] = Number(given[name]);
  }
  if (["seed", "seeds", "chain", "chains"].filter((name) => name in given).length > 1)
    throw new Error("Give only one of --seed, --seeds, --chain and --chains.");
  if ("provider" in given && (!Object.hasOwn(CLOUDS, given.provider) || given.chain || given.chains))
    throw new Error(`--provider is for seeds, and takes one of ${Object.keys(CLOUDS).join(", ")}.`);
  if ("chain" in given) parseChain(given.chain);
  return given;
}

function replay({ violations, trace }) {
  for (const { at, who, what } of trace) console.log(new Date(at).toISOString().slice(11, 23), who.padEnd(10), what);
  const passed = violations.length === 0;
  console.log(passed ? "Passed." : "Failed.");
  return passed ? 0 : 1;
}
