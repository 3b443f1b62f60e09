import { rmSync } from "node:fs";
import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { runCli, testFleet } from "../../support/cli.ts";
import { freePort } from "../../support/port.ts";
import { soon } from "../http/scripted.ts";

it("lets only the owner wake an instance that slept before the controller ever saw it, and only once", async () => {
  const [api, door] = [await freePort(), await freePort()];
  const pools = { web: { instances: 2, frontDoor: { listen: door }, idle: { after: "2h", action: "hibernate" } } };
  const fleet = await testFleet({ controller: { listen: api, interval: "1s" }, pools });
  await fleet.ok("up");
  const { token: old } = await fleet.ok("secrets", "token", "web-1");
  await fleet.ok("secrets", "rotate");
  const { token } = await fleet.ok("secrets", "token", "web-2");
  await fleet.ok("sleep", "web-1", "web-2");
  expect(fleet.sandbox.state.servers).toEqual([]);
  expect(JSON.stringify(fleet.sandbox.state)).not.toContain(token);
  rmSync(join(fleet.dir, ".creel"), { recursive: true });

  const stop = new AbortController();
  const serving = runCli(["-f", fleet.file, "serve"], { env: fleet.env, signal: stop.signal });
  onTestFinished(async () => {
    stop.abort();
    await serving;
  });
  await soon(() => fetch(`http://127.0.0.1:${api}/readyz`).then(({ ok }) => ok)).toBe(true);
  const chat = (bearer, user) =>
    fetch(`http://127.0.0.1:${door}/v1/chat/completions`, {
      method: "POST",
      headers: { authorization: `Bearer ${bearer}`, "x-forwarded-for": "192.0.2.7" },
      body: JSON.stringify({ model: "openclaw", user, messages: [{ role: "user", content: "Say pong" }] }),
    });

  expect((await chat(old, "ada")).status).toBe(401);
  expect(fleet.sandbox.state.servers).toEqual([]);
  for (const reply of await Promise.all(["ada", "grace", "edsger"].map((user) => chat(token, user)))) {
    expect(await reply.text()).toContain("pong");
    expect(reply.headers.get("x-creel-instance")).toBe("acme-web-1");
  }
  expect(fleet.sandbox.state.servers.map(({ name }) => name)).toEqual(["acme-web-1"]);
  const { entries } = await fleet.ok("history");
  expect(entries.filter(({ action }) => action === "wake")).toMatchObject([{ actor: "front door", outcome: "done" }]);
});
