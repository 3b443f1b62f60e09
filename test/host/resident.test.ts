import { existsSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { sh } from "../../src/host/shell.ts";
import { attempt } from "../../src/host/ssh/exec.ts";
import { ResidentShell } from "../../src/host/ssh/resident.ts";
import { testSandbox } from "../support/sandbox.ts";
import { eventually, sandboxServer, signal } from "./fixtures.ts";

async function openShell() {
  const sandbox = await testSandbox();
  const server = await sandboxServer(sandbox);
  const connection = await server.open();
  onTestFinished(() => connection[Symbol.asyncDispose]());
  const run = (script, options = {}) => attempt(connection, script, { signal, brief: true, ...options });
  return { run, pid: async () => (await run(sh`echo $$`)).stdout, sandbox, server, connection };
}

test("scripts share one shell, but not its folder, variables, traps or input", async () => {
  const { run, pid, server } = await openShell();
  const first = await pid();
  await run(sh`cd /; left=over; trap 'echo trapped' EXIT; exit 0`);
  const { stdout } = await run(sh`cat; echo "$PWD \${left:-clean}" # a comment`);
  expect(stdout).toBe(`${server.machine.disk.home} clean\n`);
  expect(await pid()).toBe(first);
});

test("any text arrives as the same word and the same input, however long", async () => {
  const { run } = await openShell();
  const special = fc.constantFrom(..."'\"\\$`!\n\r\t(){}\u0081\u0088é", "$(echo x)", "\\\n");
  const character = fc.string({ unit: "binary", maxLength: 1 }).filter((text) => text !== "\0");
  const text = fc.string({ unit: fc.oneof(special, character), minLength: 1 }).filter(Boolean);
  const property = fc.asyncProperty(text, fc.constantFrom(1, 20_000), async (word, times) => {
    const stdin = word.repeat(times);
    expect((await run(sh`printf %s ${word}; cat`, { stdin })).stdout).toBe(`${word}${stdin}\n`);
  });
  await fc.assert(property, { seed: 20261220, numRuns: 60 });
});

test("a script stops at its first failure, with its code and words, and the next one runs", async () => {
  const { run } = await openShell();
  const failed = await run(sh`echo out; echo why >&2; (exit 7); echo reached`);
  expect(failed).toEqual({ exitCode: 7, stdout: "out\n", stderr: "why\n" });
  expect(await run(sh`echo again`)).toEqual({ exitCode: 0, stdout: "again\n", stderr: "" });
});

test("a shell that is killed never passes for a script that finished", async () => {
  const { run } = await openShell();
  expect((await run(sh`kill -KILL $$`)).exitCode).not.toBe(0);
  expect((await run(sh`echo again`)).stdout).toBe("again\n");
});

test("more scripts at once than a connection has sessions all finish", async () => {
  const { run } = await openShell();
  const outcomes = await Promise.all(Array.from({ length: 30 }, (_, n) => run(sh`printf ${n}`)));
  expect(outcomes.map(({ stdout }) => Number(stdout))).toEqual([...outcomes.keys()]);
});

test("a slow script holds up no other, and ends with its signal or its connection", async () => {
  const { run, pid, sandbox, server } = await openShell();
  const slow = async (name, options) => {
    const outcome = run(sh`touch ${name}; sleep 600`, options).catch((error) => error);
    await eventually(() => existsSync(join(server.machine.disk.home, name)));
    return { outcome };
  };
  await pid();
  const caller = new AbortController();
  const [aborted, cut] = [await slow("one", { signal: caller.signal }), await slow("two")];
  expect((await run(sh`echo quick`)).stdout).toBe("quick\n");

  caller.abort(new Error("enough"));
  expect(await aborted.outcome).toMatchObject({ message: "enough" });
  sandbox.dropSsh(server.id);
  expect(await cut.outcome).toMatchObject({ code: "host_unreachable" });
  await expect(pid()).rejects.toMatchObject({ code: "host_unreachable" });
});

test("a host on which a script never ends counts as unreachable", async () => {
  const { connection } = await openShell();
  const stuck = new ResidentShell(connection, 50).run(sh`sleep 600`, "", signal);
  await expect(stuck).rejects.toMatchObject({ code: "host_unreachable" });
});
