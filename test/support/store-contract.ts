import { spawn } from "node:child_process";
import { once } from "node:events";
import { expect, onTestFinished, test } from "vitest";
import { openStore } from "../../src/store/open.ts";
import { Secret } from "../../src/support/secret.ts";

const OPEN = new URL("../../src/store/open.ts", import.meta.url).href;
export const ENTRY = { at: 1767571200000, actor: "cli", action: "up", target: "a", reason: "why", outcome: "running" };
export const PATIENT = { timeout: 60_000 };

export { openReal as open };

async function openReal(options) {
  const store = await openStore({ fleet: "acme", ...options });
  onTestFinished(() => store[Symbol.asyncDispose]());
  return store;
}

/** Runs `code` in another process, with `store` open. */
function elsewhere(options, code) {
  const script = `import { openStore } from ${JSON.stringify(OPEN)};
    await using store = await openStore(JSON.parse(process.env.STORE)); ${code}`;
  const env = { ...process.env, STORE: JSON.stringify({ fleet: "acme", ...options }) };
  const child = spawn(process.execPath, ["--input-type=module", "-e", script], { env });
  onTestFinished(() => void child.kill("SIGKILL"));
  let stderr = "";
  child.stderr.on("data", (chunk) => {
    stderr += chunk;
  });
  return { child, ended: once(child, "close").then(([code]) => ({ code, stderr })) };
}

/** What every store must do. `fresh` gives the options of an empty database, and `execute` runs SQL in it. */
export function storeContract({ fresh, execute, open = openReal }) {
  const acrossProcesses = open === openReal ? test : () => {};

  test("keeps history across runs", async () => {
    const options = await fresh();
    const first = await open(options);
    const id = await first.record({ ...ENTRY, detail: "it's $1; --" });
    await first[Symbol.asyncDispose]();
    const store = await open(options);
    expect(await store.history({ limit: 5 })).toEqual([{ ...ENTRY, id, detail: "it's $1; --", endedAt: undefined }]);
    await store.finish(id, { at: ENTRY.at + 1, outcome: "done" });
    expect(await store.history({ limit: 5 })).toMatchObject([
      { outcome: "done", detail: "it's $1; --", endedAt: ENTRY.at + 1 },
    ]);
  });

  test("filters, follows and trims history, and never reuses an id", async () => {
    const store = await open(await fresh());
    const [a, b, c, d] = await Promise.all(["x", "y", "x", "x"].map((target) => store.record({ ...ENTRY, target })));
    const ids = async (query) => (await store.history({ limit: 9, ...query })).map(({ id }) => id);
    expect(await ids({ limit: 2 })).toEqual([d, c]);
    expect(await ids({ target: "x" })).toEqual([d, c, a]);
    await store.trimHistory(9);
    await store.trimHistory(3);
    expect(await ids({})).toEqual([d, c, b]);
    await store.trimHistory(0);
    expect(await store.record(ENTRY)).toBeGreaterThan(d);
  });

  test("keeps a name or a state that happens to equal a secret", async () => {
    const store = await open(await fresh());
    const word = new Secret("interrupted").reveal();
    await store.record({ ...ENTRY, outcome: word });
    await store.put("c", "k", { [word]: word });
    expect(await store.history({ limit: 1 })).toMatchObject([{ outcome: word }]);
    expect(await store.get("c", "k")).toEqual({ [word]: word });
  });

  test("redacts all prose, and takes any character", async () => {
    const store = await open(await fresh());
    const text = `é\0 ${new Secret('marker"secret').reveal()}`;
    const id = await store.record({ ...ENTRY, actor: text, reason: text });
    await store.finish(id, { at: 1, outcome: "failed", detail: text });
    await store.put("c", "k", { said: [text] });
    await store.lock("l", text);
    const shown = "é\uFFFD [redacted]";
    expect(await store.history({ limit: 1 })).toMatchObject([{ actor: shown, reason: shown, detail: shown }]);
    expect(await store.get("c", "k")).toEqual({ said: ["é\0 [redacted]"] });
    expect(await store.lock("l", "next")).toEqual({ heldBy: shown });
  });

  test("keeps documents", async () => {
    const store = await open(await fresh());
    await store.put("c", "b", { n: 1 });
    await store.put("c", "b", { n: 2 });
    await store.put("c", "a", null);
    await store.put("other", "a", 3);
    expect([...(await store.all("c"))]).toEqual(Object.entries({ a: null, b: { n: 2 } }));
    await expect(store.update("c", "b", () => JSON.parse("{"))).rejects.toThrow(SyntaxError);
    expect(await store.get("c", "b")).toEqual({ n: 2 });
    await store.update("c", "b", () => undefined);
    await store.delete("c", "a");
    expect([await store.get("c", "b"), (await store.all("c")).size]).toEqual([undefined, 0]);
  });

  acrossProcesses("loses no update when processes start at once, and prints nothing", async () => {
    const options = await fresh();
    const code = `for (let i = 0; i < 25; i++) await store.update("c", "n", (n = 0) => n + 1);`;
    const others = [1, 2, 3].map(() => elsewhere(options, code).ended);
    const stores = await Promise.all([open(options), open(options)]);
    const add = (_, i) => stores[i % 2].update("c", "n", (n = 0) => n + 1);
    await Promise.all(Array.from({ length: 25 }, add));
    expect(await Promise.all(others)).toEqual(Array(3).fill({ code: 0, stderr: "" }));
    expect(await stores[0].get("c", "n")).toBe(100);
  });

  test("keeps fleets apart", async () => {
    const options = await fresh();
    const [ours, theirs] = [await open(options), await open({ ...options, fleet: "other" })];
    const id = await ours.record(ENTRY);
    await ours.put("c", "k", 1);
    await ours.lock("deploy", "us");
    expect([await theirs.history({ limit: 9 }), await theirs.get("c", "k")]).toEqual([[], undefined]);
    expect(await theirs.lock("deploy", "them")).toHaveProperty("lost");
    await theirs.finish(id, { at: 1, outcome: "failed" });
    await theirs.trimHistory(0);
    await theirs.delete("c", "k");
    expect([await ours.history({ limit: 9 }), await ours.get("c", "k")]).toMatchObject([[ENTRY], 1]);
  });

  test("gives a lock to one holder at a time", async () => {
    const options = await fresh();
    const [a, b] = [await open(options), await open(options)];
    const [lock, again] = await Promise.all([a.lock("../deploy", "first"), a.lock("../deploy", "again")]);
    expect([again, await b.lock("../deploy", "second")]).toEqual([{ heldBy: "first" }, { heldBy: "first" }]);
    expect(await b.lock("leader", "second")).toHaveProperty("lost");

    await lock[Symbol.asyncDispose]();
    expect(lock.lost.aborted).toBe(false);
    expect(await a.lock("../deploy", "third")).toHaveProperty("lost");
    await lock[Symbol.asyncDispose]();
    expect(await b.lock("../deploy", "second")).toEqual({ heldBy: "third" });

    await a[Symbol.asyncDispose]();
    expect(await b.lock("../deploy", "second")).toHaveProperty("lost");
  });

  acrossProcesses("frees the lock of a holder that is killed", async () => {
    const options = await fresh();
    const code = `await store.lock("deploy", "doomed"); console.log("held"); await process.stdin.toArray();`;
    const { child, ended } = elsewhere(options, code);
    await once(child.stdout, "data");
    const store = await open(options);
    expect(await store.lock("deploy", "heir")).toEqual({ heldBy: "doomed" });
    child.kill("SIGKILL");
    await ended;
    await expect.poll(() => store.lock("deploy", "heir"), PATIENT).toHaveProperty("lost");
  });

  test("refuses a schema from a later Creel", async () => {
    const options = await fresh();
    await open(options);
    await execute(options, "INSERT INTO creel_migrations VALUES (99)");
    await expect(open(options)).rejects.toMatchObject({ code: "newer_format" });
  });
}
