import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { writeFiles } from "../test/support/temp.ts";
import { builtFirstRelease } from "./first-release.ts";
import { atLeast, atMost, built, median, scratch, seconds, timed } from "./kit.ts";

const RUNS = 11;

/** Each skill has three files, and frontmatter in one of the forms that published skills use. */
function writeFleet(dir, count) {
  const metadata = [
    "",
    'metadata: {"openclaw":{"requires":{"bins":["jq"]}}}\n',
    "metadata:\n  openclaw:\n    requires:\n      bins: [jq, curl]\n",
    'metadata:\n  {\n    "openclaw":\n      {\n        "emoji": "🌊",\n        "requires": { "bins": ["jq"] },\n      },\n  }\n',
  ];
  const noise = () => randomBytes(1500).toString("base64").replace(/.{80}/g, "$&\n");
  for (let n = 0; n < count; n++) {
    // One in ten has a folded description, which needs the full YAML parser.
    const description = n % 10 === 0 ? `>\n  Does task ${n},\n  when asked to.` : `Does task ${n}, when asked to.`;
    writeFiles(join(dir, `skills/skill-${n}`), {
      "SKILL.md": `---\nname: skill-${n}\ndescription: ${description}\n${metadata[n % metadata.length]}---\n${noise()}`,
      "notes.md": noise(),
      "scripts/run.sh": noise(),
    });
  }
  writeFiles(dir, {
    "openclaw.json": JSON.stringify({
      skills: { limits: { maxSkillsLoadedPerSource: count, maxCandidatesPerRoot: count } },
    }),
    "fleet.yaml": "name: bench\nskills: ./skills\nopenclaw: { config: ./openclaw.json }\npools: { main: }\n",
  });
  return { cwd: dir, count };
}

export async function measure() {
  await using parts = new AsyncDisposableStack();
  const folder = () => parts.use(scratch()).path;
  const [first, today] = [await builtFirstRelease(folder()), await built(folder())];
  const [small, large] = [writeFleet(folder(), 100), writeFleet(folder(), 1000)];
  const contenders = [
    [first, large],
    [today, large],
    [today, small],
  ].map(([creel, fleet]) => ({ creel, ...fleet, times: [] }));

  for (let run = 0; run <= RUNS; run++) {
    for (const { creel, cwd, count, times } of contenders) {
      const { ms, stdout } = await timed([...creel, "--json", "validate"], { cwd });
      const found = JSON.parse(stdout).pools[0].skills.length;
      if (found !== count) throw new Error(`${creel[1]} found ${found} of ${count} skills.`);
      // The first run fills Node's compile cache.
      if (run > 0) times.push(ms);
    }
  }
  const [before, now, few] = contenders.map(({ times }) => median(times));
  const beside = (other) => `${seconds(now)} and ${seconds(other)}`;
  return [
    atLeast("validate with 1,000 skills, faster than the first release", before / now, 3, "times", beside(before)),
    atMost("validate with 1,000 skills, against 100", now / few, 10, "times", beside(few)),
  ];
}
