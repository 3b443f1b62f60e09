import { openFleet } from "../src/index.ts";
import { skill } from "../test/support/cli.ts";
import { writeFiles } from "../test/support/temp.ts";
import { atMost, median, scratch, seconds } from "./kit.ts";

const RUNS = 5;

export async function measure() {
  await using dir = scratch();
  writeFiles(dir.path, skill("greet"));
  const events = [];
  await using fleet = await openFleet({
    dir: dir.path,
    settings: {
      name: "bench",
      smoke: [{ skill: "greet" }, { prompt: "Say pong", expect: "pong" }],
      pools: { web: {} },
    },
    onProgress: (event) => events.push({ ...event, at: performance.now() }),
  });
  const times = [];
  try {
    await fleet.up();
    for (let run = 0; run < RUNS; run++) {
      writeFiles(dir.path, skill("greet", { needs: `no-such-program-${run}` }));
      const error = await fleet.deploy().catch((error) => error);
      if (error.exitCode !== 3) throw error;
      const last = (pattern) => events.findLast(({ text }) => pattern.test(text)).at;
      times.push(last(/^back on release/) - last(/^failed its smoke tests/));
    }
  } finally {
    await fleet.destroy({ snapshot: false });
  }
  const detail = `from ${seconds(Math.min(...times))} to ${seconds(Math.max(...times))}`;
  return [atMost("failed smoke test to old release verified", median(times) / 1000, 2, "s", detail)];
}
