import { expect, onTestFinished, test, vi } from "vitest";
import { CREEL, checkout, processesIn, skill, spawnCli } from "../support/cli.ts";
import { standinCache } from "../support/standin.ts";
import { lacksRelease, releasedCreel } from "./released.ts";

/** The canary, the one whose switch is cut short, a stopped sleeper, and a hibernated one. */
const NAMES = ["ann", "bob", "cyd", "dee"];

/** Passes, except that it never ends on a host with both the skill `slow` and the file `hang`. */
const HANGS = { run: 'while [ -d "$HOME/creel/current/skills/slow" ] && [ -f "$HOME/hang" ]; do sleep 0.1; done' };

/** One build of Creel at work in the fleet's folder. The test knows nothing of either build but its command line. */
function build(program, { dir, env }) {
  const start = (...args) => spawnCli(["--yes", "--json", ...args], { cwd: dir, env, program });
  const ok = async (...args) => {
    const { code, stdout, stderr } = await start(...args).exited;
    if (code !== 0) throw new Error(`${program} ${args.join(" ")} exited with ${code}:\n${stderr}`);
    return JSON.parse(stdout);
  };
  return { start, ok };
}

/** Each field of a document with its type, as `instances[].name: string`. A null stands for any type. */
function fields(value, path = "") {
  if (value === null) return [path];
  if (Array.isArray(value)) return [path, `${path}: array`, ...value.flatMap((item) => fields(item, `${path}[]`))];
  const inner = typeof value === "object" ? Object.entries(value) : [];
  return [path, `${path}: ${typeof value}`, ...inner.flatMap(([key, item]) => fields(item, `${path}.${key}`))];
}

const READS = ["status", "plan", "history", "server list", "snapshot list", "backup list", "lb list"];

async function readAll({ ok }) {
  const documents = {};
  for (const command of READS) documents[command] = await ok(...command.split(" "));
  return documents;
}

const summary = ({ instances }) => instances.map(({ state, healthy, release }) => (healthy ? release : state));

// One test, because each step builds on the last.
test.skipIf(lacksRelease())(
  "a fleet that the first release left in mid-deploy is taken over whole",
  async () => {
    const env = { PATH: process.env.PATH, CREEL_CACHE_DIR: standinCache(), CREEL_SANDBOX_LIMITS: "off" };
    const web = { instances: NAMES, loadBalancer: { name: "front" } };
    const fleet = checkout({ name: "acme", smoke: [HANGS], pools: { web } }, { env, files: skill("greet") });
    const [old, now] = [build(releasedCreel(), fleet), build(CREEL, fleet)];
    onTestFinished(() => fleet.creel("sandbox", "stop"));
    const expectMemory = async (name) =>
      expect((await now.ok("chat", name, "Well?")).reply).toContain(`Remember ${name}'s lighthouse`);
    const onHost = async ({ ok }, name, line) => (await ok("exec", name, "--", line)).stdout;

    await old.ok("up");
    for (const name of NAMES) await old.ok("chat", name, `Remember ${name}'s lighthouse`);
    await onHost(old, "ann", "echo backed up > ~/creel/state/workspace/MEMORY.md");
    const [backup] = (await old.ok("backup", "create", "--server", "ann")).backups;
    await onHost(old, "ann", "echo written later > ~/creel/state/workspace/MEMORY.md");
    const { token } = await old.ok("secrets", "token", "ann");
    await old.ok("sleep", "cyd");
    await old.ok("sleep", "dee", "--hibernate");
    fleet.write(skill("notes"));
    const [{ release: first }] = (await old.ok("deploy")).changes;

    await onHost(old, "bob", "touch ~/hang");
    fleet.write(skill("slow"));
    const { child, heard, exited } = old.start("deploy");
    await vi.waitFor(() => expect(heard.stderr).toMatch(/bob.*switching to[\s\S]*bob.*smoke testing/), 240_000);
    child.kill("SIGKILL");
    await exited;

    // Looking changes nothing, and gives every field that the release gave.
    const [before, seen] = [await readAll(old), await readAll(now)];
    expect([...new Set(fields(before)).difference(new Set(fields(seen)))]).toEqual([]);
    const [{ release: second }] = before.status.instances;
    expect(second).not.toBe(first);
    expect(summary(before.status)).toEqual(["running", "running", "asleep", "asleep"]);
    expect(summary(seen.status)).toEqual(summary(before.status));
    expect(seen.status.instances[1].note).toContain("interrupted");
    for (const command of ["history", "server list", "snapshot list", "backup list", "lb list"]) {
      expect(seen[command], command).toMatchObject(before[command]);
    }
    const planned = seen.plan.changes.map(({ action, target }) => `${action} ${target}`);
    expect(planned).toEqual(expect.arrayContaining(["recover acme-web-ann", "recover acme-web-bob"]));
    expect(planned.filter((change) => /^(create|remove|replace|wake) /.test(change))).toEqual([]);

    // Today's launcher makes the same skills a new release.
    await onHost(now, "bob", "rm ~/hang");
    const recovered = await now.ok("up");
    const [{ release: third }] = recovered.instances;
    expect([first, second]).not.toContain(third);
    expect(summary(recovered)).toEqual([third, third, "asleep", "asleep"]);
    expect(recovered.instances.slice(0, 2)).toMatchObject([1, 2].map(() => ({ note: null, loadBalancer: "front" })));
    expect((await now.ok("plan")).changes).toEqual([]);
    expect(await onHost(now, "ann", "cat ~/creel/state/workspace/MEMORY.md")).toBe("written later\n");

    await now.ok("wake", "dee");
    expect(summary(await now.ok("status"))).toEqual([third, third, "asleep", third]);
    await expectMemory("dee");

    // The other sleeper has to be sent a release that only the old build could have made.
    await now.ok("rollback", first);
    await now.ok("wake", "cyd");
    expect(summary(await now.ok("status"))).toEqual(NAMES.map(() => first));
    expect(await onHost(now, "bob", "ls ~/creel/state/skills/")).toBe("greet\nnotes\n");

    const [made] = (await now.ok("backup", "create", "--server", "ann")).backups;
    expect(made.leftOut).toMatchObject([{ why: expect.stringContaining("an earlier Creel") }]);
    await now.ok("backup", "restore", "--backup", backup.id);
    expect(await onHost(now, "ann", "cat ~/creel/state/workspace/MEMORY.md")).toBe("backed up\n");

    // Until here the sandbox was still the release's process.
    await now.ok("sandbox", "stop");
    await vi.waitFor(async () => expect(summary(await now.ok("status"))).toEqual(NAMES.map(() => first)), 120_000);
    for (const name of NAMES) await expectMemory(name);
    expect(await now.ok("secrets", "token", "dee")).toMatchObject({ token });
    const { instances } = await now.ok("status");
    expect(instances.map(({ loadBalancer }) => loadBalancer)).toEqual(NAMES.map(() => "front"));
    const ids = ({ entries }) => entries.map(({ id }) => id);
    expect(ids(await now.ok("history", "--limit", "500"))).toEqual(expect.arrayContaining(ids(before.history)));

    await now.ok("destroy", "--no-snapshot");
    await vi.waitFor(() => expect(processesIn(fleet.dir)).toEqual([]), 60_000);
  },
  900_000,
);
