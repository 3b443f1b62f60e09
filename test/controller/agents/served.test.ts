import { existsSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { runCli, testFleet } from "../../support/cli.ts";
import { freePort } from "../../support/port.ts";
import { soon } from "../http/scripted.ts";

it("takes an agent's request over SSH, and does it once `creel approve` says so", async () => {
  const fleet = await testFleet({
    controller: { listen: await freePort(), interval: "1s" },
    pools: { web: { instances: 1 } },
    access: { grants: [{ to: "web", actions: "snapshot", approval: true }] },
  });
  await fleet.ok("up");
  const stop = new AbortController();
  const serving = runCli(["-f", fleet.file, "serve"], { env: fleet.env, signal: stop.signal });
  onTestFinished(async () => {
    stop.abort();
    await serving;
  });
  const file = join(fleet.home("acme-web-1"), "controller.json");
  await soon(() => existsSync(file)).toBe(true);
  const { format, url, token } = JSON.parse(readFileSync(file, "utf8"));
  expect([format, statSync(file).mode & 0o777]).toEqual([1, 0o600]);

  const headers = { authorization: `Bearer ${token}` };
  const heard = [];
  const { body: events } = await fetch(`${url}/v1/events`, { headers });
  const listening = events.pipeTo(new WritableStream({ write: (chunk) => void heard.push(chunk) })).catch(() => {});
  const ask = async () => {
    const body = JSON.stringify({ action: "snapshot", instance: "self", reason: "before a \u001b[2Jchange" });
    return (await (await fetch(`${url}/v1/tasks`, { method: "POST", headers, body })).json()).task.id;
  };

  expect((await fleet.ok("approve", await ask(), "--deny")).task.state).toBe("denied");
  expect((await fleet.ok("task", "cancel", await ask())).task.state).toBe("cancelled");
  const id = await ask();
  expect((await fleet.creel("approve")).stdout).toMatch(RegExp(`${id} .* snapshot acme-web-1 .* before a \\[2Jchange`));
  expect((await fleet.creel("approve", id)).stdout).toBe(
    "Approved the request of acme-web-1 to snapshot acme-web-1.\n",
  );
  await soon(() => String(Buffer.concat(heard))).toContain('"state":"done"');
  expect(fleet.sandbox.state.snapshots).toMatchObject([{ name: `acme-web-1-agent-${id}` }]);
  expect((await fleet.creel("task", "show", id)).stdout).toMatch(/approver +tester/);
  expect((await fleet.ok("task", "list")).tasks.map(({ state }) => state)).toEqual(["done", "cancelled", "denied"]);
  for (const args of [
    ["approve", id],
    ["approve", "--deny"],
    ["task", "show", "nope"],
  ]) {
    expect((await fleet.creel(...args)).code, args.join(" ")).toBe(2);
  }

  stop.abort();
  const { code, stdout, stderr } = await serving;
  await listening;
  expect([code, (stdout + stderr).includes(token)]).toEqual([0, false]);
  await expect(fetch(`${url}/v1/tasks`, { headers })).rejects.toThrow();
});
