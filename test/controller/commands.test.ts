import { once } from "node:events";
import { readFileSync, renameSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import { expect, onTestFinished, test } from "vitest";
import { generateKeyPair } from "../../src/host/keys.ts";
import { checkout, testFleet } from "../support/cli.ts";
import { startServe } from "../support/served.ts";

const SLOW = { timeout: 10 * 60_000 };
const SCHEDULE = { disks: { cron: "0 3 1 1 *", job: "snapshot" } };

async function webhook() {
  const posts = [];
  const server = createServer(async (request, response) => {
    posts.push((await json(request)).text);
    response.end();
  }).listen(0, "127.0.0.1");
  onTestFinished(() => void server.close());
  await once(server, "listening");
  return { posts, url: `http://127.0.0.1:${server.address().port}/marker-of-the-webhook` };
}

test("`run` prints its decisions, and a dry run acts on none", SLOW, async () => {
  const fleet = await testFleet({ pools: { web: { instances: 1, idle: { after: "1s" } } }, schedule: SCHEDULE });
  await fleet.ok("up");
  const { state } = fleet.sandbox;
  expect((await fleet.creel("run", "disks", "--dry-run")).stdout).toMatch(/snapshot +disks[\s\S]*nothing was changed/);
  expect(state.snapshots).toEqual([]);
  await fleet.ok("run", "disks");
  expect(state.snapshots).toHaveLength(1);

  const sleeps = { decisions: [{ action: "sleep", target: "acme-web-1" }] };
  await expect.poll(() => fleet.ok("run", "idle", "--dry-run"), SLOW).toMatchObject({ ...sleeps, dryRun: true });
  expect(state.servers[0].phase.status).toBe("running");
  expect(await fleet.ok("run", "idle")).toMatchObject({ ...sleeps, job: "idle" });
  expect(state.servers[0].phase.status).toBe("stopped");
});

test.each([
  [["run", "disk"], "unknown_job", "Did you mean disks?"],
  [["serve", "--listen", "nowhere"], "usage", "127.0.0.1:8080"],
  [["serve", "--listen", "0.0.0.0:7420"], "public_listener", "controller.tls"],
])("%j is refused before anything is opened", async (args, code, hint) => {
  const settings = { name: "acme", provider: { type: "raksmart" }, pools: { web: {} }, schedule: SCHEDULE };
  const ran = await checkout(settings, { env: {} }).creel("--json", ...args);
  expect([ran.code, ran.json.error]).toMatchObject([2, { code, hint: expect.stringContaining(hint) }]);
});

test("`serve` follows its files, outlives a bad one, logs JSON and stops cleanly", SLOW, async () => {
  const hook = await webhook();
  const fleet = await testFleet({ alerts: { webhook: { env: "HOOK" } }, controller: { interval: "1s" } });
  const { child, exited, heard, log, until, leads } = await startServe(fleet, "--json");
  const reloads = () => log().filter(({ msg }) => msg.startsWith("Reloaded")).length;
  const replace = (name, text) => {
    writeFileSync(join(fleet.dir, "draft"), text);
    renameSync(join(fleet.dir, "draft"), join(fleet.dir, name));
  };

  // A variable of Creel's own makes it connect anew.
  replace(".env", `HOOK=${hook.url}\nCREEL_BACKUP_KEY=another-key-for-backups\n`);
  await until(() => reloads() === 1);
  const sound = readFileSync(fleet.file, "utf8");
  replace("fleet.yaml", `${sound}timezone: Mars/Olympus\n`);
  await until(() => hook.posts.length > 0);
  expect(hook.posts[0]).toMatch(/keeps its old settings.*Not a time zone/);

  replace("fleet.yaml", `${sound}schedule: { often: { cron: "* * * * * *", job: snapshot } }\n`);
  await until(() => log().some(({ action, target }) => action === "snapshot" && target === "often"));
  expect([reloads(), await leads()]).toEqual([2, true]);

  // Otherwise it would give a revoked key back to each instance that it wakes.
  replace("team.pub", generateKeyPair().publicKey);
  replace("fleet.yaml", `${sound}sshKeys: team.pub\n`);
  await until(() => reloads() === 3);
  replace("team.pub", generateKeyPair().publicKey);
  await until(() => reloads() === 4);

  child.kill("SIGTERM");
  expect(await exited).toMatchObject({ code: 0, json: { stopped: true } });
  expect(heard.stderr).not.toContain("marker");
});
