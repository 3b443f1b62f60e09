import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { sh } from "../../src/host/shell.ts";
import { ResidentShell } from "../../src/host/ssh/resident.ts";
import { testSandbox } from "../support/sandbox.ts";
import { eventually, sandboxServer, signal } from "./fixtures.ts";

async function openShell(patience?) {
  const sandbox = await testSandbox();
  const server = await sandboxServer(sandbox);
  const connection = await server.open();
  onTestFinished(() => connection[Symbol.asyncDispose]());
  const commands = [];
  const wrap = (script) => commands.push(script.text) && script;
  let opened: ResidentShell | undefined;
  const shell = () => (opened ??= new ResidentShell(connection, { wrap, patience }));
  const run = (script, options = {}) => shell().run(script, { signal, ...options });
  const path = (name) => join(server.machine.disk.home, name);
  return { shell, run, pid: async () => (await run(sh`echo $$`)).stdout, commands, path, sandbox, server };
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

test("a shell that is killed never passes for a script that finished, or for one that waited", async () => {
  const { run, shell } = await openShell();
  const outcomes = await Promise.all([run(sh`kill -KILL $$`), run(sh`echo next`)]);
  expect(outcomes.map(({ exitCode }) => exitCode)).not.toContain(0);
  expect(shell().ended.aborted).toBe(true);
  expect((await run(sh`echo later`)).exitCode).not.toBe(0);
});

test("scripts that are sent at once run in order, and each gets its own reply", async () => {
  const { run, commands } = await openShell();
  const script = (n) => sh`echo ${n} >> order; printf %s ${n}; printf %s ${-n} >&2; exit ${n % 3}`;
  const numbers = Array.from({ length: 60 }, (_, n) => n);
  const outcomes = await Promise.all(numbers.map((n) => run(script(n))));
  expect(outcomes).toEqual(numbers.map((n) => ({ exitCode: n % 3, stdout: `${n}`, stderr: `${-n}` })));
  expect((await run(sh`cat order`)).stdout).toBe(`${numbers.join("\n")}\n`);
  expect(commands).toHaveLength(1);
});

test("the first scripts travel with the shell's command, but never their input", async () => {
  const { run, commands } = await openShell();
  const outcomes = await Promise.all([run(sh`echo early`), run(sh`cat`, { stdin: "private" }), run(sh`echo late`)]);
  expect(outcomes.map(({ stdout }) => stdout)).toEqual(["early\n", "private\n", "late\n"]);
  expect(commands[0]).toContain("early");
  expect(commands[0]).not.toMatch(/private|late/);
});

test("what follows a success runs in the shell itself, and only after one", async () => {
  const { run } = await openShell();
  await run(sh`true`, { stdin: "", onSuccess: sh`last=passed` });
  await run(sh`false; true`, { onSuccess: sh`last=failed` });
  expect((await run(sh`echo "$last"`)).stdout).toBe("passed\n");
});

test.for([true, false])("a script that nobody waits for ends its shell, unless that is pinned (%s)", async (pinned) => {
  const { run, shell, path } = await openShell();
  const caller = new AbortController();
  const slow = run(sh`touch begun; until [ -e go ]; do sleep 0.05; done; touch done`, { signal: caller.signal });
  if (pinned) shell().pin();
  await eventually(() => existsSync(path("begun")));
  caller.abort(new Error("enough"));
  await expect(slow).rejects.toMatchObject({ message: "enough" });
  expect(shell().ended.aborted).toBe(!pinned);
  if (pinned) writeFileSync(path("go"), "");
  expect((await run(sh`ls done`)).stdout).toBe(pinned ? "done\n" : "");
});

test("a pinned shell that is busy for nobody ends when it is unpinned", async () => {
  const { run, shell } = await openShell();
  const pin = shell().pin();
  await expect(run(sh`sleep 600`, { signal: AbortSignal.timeout(100) })).rejects.toThrow();
  pin[Symbol.dispose]();
  expect(shell().ended.aborted).toBe(true);
});

test("a script ends with its connection", async () => {
  const { run, sandbox, server, path } = await openShell();
  const cut = run(sh`touch begun; sleep 600`).catch((error) => error);
  await eventually(() => existsSync(path("begun")));
  sandbox.dropSsh(server.id);
  expect(await cut).toMatchObject({ code: "host_unreachable" });
});

test("a host on which a script never ends counts as unreachable", async () => {
  const { run } = await openShell(50);
  await expect(run(sh`sleep 600`)).rejects.toMatchObject({ code: "host_unreachable" });
});
