import { atMost, built, median, scratch, timed } from "./kit.ts";

const RUNS = 21;

export async function measure() {
  await using dir = scratch();
  const creel = await built(dir.path);
  const [bare, help] = [[], []];
  for (let run = 0; run < RUNS; run++) {
    bare.push((await timed([process.execPath, "-e", ""])).ms);
    help.push((await timed([...creel, "--help"])).ms);
  }
  const detail = `${Math.round(median(help))} ms and ${Math.round(median(bare))} ms`;
  return [atMost("creel --help, against a bare Node start", median(help) / median(bare), 3, "times", detail)];
}
