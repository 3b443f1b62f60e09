// `npm run simulate`: see docs/simulation.md.
import { once } from "node:events";
import { availableParallelism } from "node:os";
import { parseArgs } from "node:util";
import { isMainThread, parentPort, Worker, workerData } from "node:worker_threads";

/** A process remembers every secret that it has made, and is slowed by them, so a worker lives for so many seeds. */
const SEEDS_A_WORKER = 250;
const USAGE = "Usage: npm run simulate -- [--seeds COUNT] [--from SEED] [--workers COUNT] | --seed SEED";

if (isMainThread) process.exitCode = await main();
else {
  const { runSeed } = await import("./chaos/seed.ts");
  for (const seed of workerData) parentPort.postMessage({ seed, violations: (await runSeed(seed)).violations });
}

async function main() {
  const given = readOptions();
  if (!given) {
    console.error(USAGE);
    return 2;
  }
  if (given.seed !== undefined) return replay(given.seed);

  const { seeds = 1000, from = 1, workers = availableParallelism() } = given;
  const waiting = Array.from({ length: seeds }, (_, index) => from + index);
  const share = Math.min(SEEDS_A_WORKER, Math.ceil(seeds / workers));
  let [ran, passed] = [0, 0];
  const tell = ({ seed, violations: [first] }) => {
    if (first) console.log(`seed ${seed}: ${first.split("\n")[0]}`);
    else passed++;
    if (++ran % 500 === 0) console.error(`${ran} of ${seeds}`);
  };
  const work = async () => {
    while (waiting.length > 0) {
      await once(
        new Worker(import.meta.filename, { workerData: waiting.splice(0, share) }).on("message", tell),
        "exit",
      );
    }
  };
  await Promise.all(Array.from({ length: workers }, work));
  console.log(`${passed} of ${seeds} seeds passed.${passed < seeds ? " Replay one with --seed." : ""}`);
  return passed === seeds ? 0 : 1;
}

function readOptions() {
  const options = Object.fromEntries(["seed", "seeds", "from", "workers"].map((name) => [name, { type: "string" }]));
  const { values, positionals } = parseArgs({ options, strict: false });
  const valid = Object.entries(values).every(([name, value]) => name in options && /^[1-9]\d{0,7}$/.test(value));
  if (!valid || positionals.length > 0) return undefined;
  return Object.fromEntries(Object.entries(values).map(([name, value]) => [name, Number(value)]));
}

async function replay(seed) {
  const { runSeed } = await import("./chaos/seed.ts");
  const { violations, trace } = await runSeed(seed);
  for (const { at, who, what } of trace) console.log(new Date(at).toISOString().slice(11, 23), who.padEnd(10), what);
  console.log(`Seed ${seed} ${violations.length === 0 ? "passed" : "failed"}.`);
  return violations.length === 0 ? 0 : 1;
}
