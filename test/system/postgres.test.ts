import { once } from "node:events";
import { connect, createServer } from "node:net";
import { inspect } from "node:util";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { execute, INITDB, startPostgres } from "../support/postgres.ts";
import { lacks } from "../support/requires.ts";
import { ENTRY, open, PATIENT, storeContract } from "../support/store-contract.ts";

/** A relay to the database. `silence` makes its open connections swallow everything, as a dead network does. */
async function relayTo(databaseUrl) {
  const url = new URL(databaseUrl);
  const port = Number(url.port);
  const sockets = [];
  const relay = createServer((near) => {
    const far = connect(port, "127.0.0.1");
    for (const socket of [near, far]) sockets.push(socket.on("error", () => {}));
    near.pipe(far).pipe(near);
  }).listen(0, "127.0.0.1");
  await once(relay, "listening");
  onTestFinished(() => {
    relay.close();
    for (const socket of sockets) socket.destroy();
  });
  url.port = relay.address().port;
  return { url: url.href, silence: () => sockets.map((socket) => socket.unpipe().resume()) };
}

describe.skipIf(lacks(INITDB))("the PostgreSQL store", () => {
  let cluster: Awaited<ReturnType<typeof startPostgres>>;
  beforeAll(async () => {
    cluster = await startPostgres();
  });
  afterAll(() => cluster?.stop());

  storeContract({
    fresh: async () => ({ databaseUrl: await cluster.createDatabase() }),
    execute: ({ databaseUrl }, sql) => execute(databaseUrl, sql),
  });

  test("tells a holder whose connection was dropped, and reconnects", async () => {
    const databaseUrl = await cluster.createDatabase();
    const store = await open({ databaseUrl });
    const lock = await store.lock("leader", "us");
    await execute(
      databaseUrl,
      "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'creel'",
    );
    await expect.poll(() => lock.lost.reason?.code, PATIENT).toBe("store_failed");
    await expect.poll(() => store.lock("leader", "us again"), PATIENT).toHaveProperty("lost");
    await lock[Symbol.asyncDispose]();
    expect(await (await open({ databaseUrl })).lock("leader", "rival")).toEqual({ heldBy: "us again" });
  });

  test("tells a holder behind a silent network before a rival can take over", async () => {
    const databaseUrl = await cluster.createDatabase();
    const relay = await relayTo(databaseUrl);
    const [store, rival] = [await open({ databaseUrl: relay.url }), await open({ databaseUrl })];
    const kept = await rival.lock("other", "rival");
    const lock = await store.lock("leader", "us");
    relay.silence();
    await expect.poll(() => rival.lock("leader", "rival"), { ...PATIENT, interval: 500 }).toHaveProperty("lost");
    expect([lock.lost.aborted, kept.lost.aborted]).toEqual([true, false]);
    expect(await store.record(ENTRY)).toBe(1);
  });

  test("names the server and the cause of a refusal, but not the password", async () => {
    const databaseUrl = (await cluster.createDatabase()).replace("marker", "wrong-marker");
    const error = await open({ databaseUrl }).catch((error) => error);
    expect(error.message).toMatch(/PostgreSQL at 127.0.0.1:\d+\/test_\d+ .*password authentication failed/);
    expect(inspect(error, { depth: null })).not.toContain("marker");
  });
});
