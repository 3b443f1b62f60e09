import { join } from "node:path";
import { expect, test } from "vitest";
import { generateKeyPair } from "../../src/host/keys.ts";
import { sandboxServer } from "../host/fixtures.ts";
import { checkout, skill, testFleet } from "../support/cli.ts";
import { testSandbox } from "../support/sandbox.ts";
import { standinCache } from "../support/standin.ts";
import { tempDir } from "../support/temp.ts";

test("a preview has the files of its source, and a move keeps them", async () => {
  const files = { ...skill("greet"), "agents/ana/SOUL.md": "Ana's.\n", "agents/bo/SOUL.md": "Bo's.\n" };
  const staff = { instances: ["ana", "bo"], workspace: "./agents/${INSTANCE}" };
  const { ok, creel, write, configure } = await testFleet({ pools: { staff } }, { files });
  const soulOf = async (name) => (await ok("exec", name, "--", 'cat "$CREEL_HOME/workspace/SOUL.md"')).stdout;
  await ok("up");
  await ok("chat", "bo", "Remember the lighthouse");
  await ok("backup", "create", "--server", "bo");

  write({ "agents/bo/SOUL.md": "Bo's next.\n" });
  expect((await creel("preview", "create", "--ttl", "soon")).code).toBe(2);
  expect((await creel("--json", "preview", "create")).json.error.code).toBe("confirmation_required");
  const { previews } = await ok("preview", "create", "--from", "bo", "--name", "next", "--ttl", "2h");
  expect(previews).toMatchObject([{ name: "acme-preview-next", from: "acme-staff-bo", release: expect.any(String) }]);
  expect(Date.parse(previews[0].expiresAt)).toBeGreaterThan(Date.now() + 60 * 60_000);
  expect([await soulOf("next"), await soulOf("bo")]).toEqual(["Bo's next.\n", "Bo's.\n"]);
  expect((await ok("chat", "next", "Hello")).reply).toContain("1 earlier message");
  expect((await ok("logs", "next")).instance).toBe("acme-preview-next");
  expect((await creel("preview", "list")).stdout).toContain("acme-staff-bo");
  await ok("preview", "delete", "next");

  configure({ pools: { staff: { ...staff, region: "tokyo" } } });
  expect(await ok("move", "bo")).toMatchObject({ instance: "acme-staff-bo", changes: [{ action: "move" }] });
  expect((await ok("status")).instances[1]).toMatchObject({ healthy: true, server: { region: "tokyo" } });
  expect(await soulOf("bo")).toBe("Bo's.\n");
  expect((await ok("chat", "bo", "Hello")).reply).toContain("1 earlier message");
});

test("an instance moves between listed hosts", async () => {
  const [sandbox, key] = [await testSandbox({ cacheDir: standinCache() }), generateKeyPair()];
  const machines = [await sandboxServer(sandbox, key), await sandboxServer(sandbox, key)];
  const known = machines.map(({ endpoint, hostKey }) => `[127.0.0.1]:${endpoint.port} ${hostKey}\n`).join("");
  const [old, next] = machines.map(({ endpoint }) => ({ ...endpoint, sudo: false }));
  const listing = (host) => ({ pools: { office: { hosts: [{ name: "desk", ...host }] } } });
  const provider = { type: "ssh", knownHosts: join(tempDir({ known }), "known") };
  const env = { PATH: process.env.PATH, CREEL_SSH_KEY: key.privateKey.reveal() };
  const { ok, creel, configure } = checkout(
    { name: "acme", provider, ...listing(old) },
    { env, files: skill("greet") },
  );
  const refusal = async (...args) => (await creel("--json", "--yes", ...args)).json.error?.code;
  await ok("up");
  await ok("chat", "desk", "Remember the lighthouse");

  configure(listing(next));
  expect(await refusal("move", "desk")).toBe("usage");
  expect(await refusal("move", "desk", "--from", "{ address: ")).toBe("usage");
  expect(await refusal("move", "desk", "--from", JSON.stringify(next))).toBe("not_its_host");
  expect(await refusal("preview", "create")).toBe("unsupported");
  await ok("move", "desk", "--from", JSON.stringify(old));
  expect((await ok("chat", "desk", "Hello")).reply).toContain("1 earlier message");
  expect((await ok("plan")).changes).toEqual([]);
  await using left = await machines[0].connect();
  expect(await left.service.status(AbortSignal.any([]))).toBe("stopped");
});
