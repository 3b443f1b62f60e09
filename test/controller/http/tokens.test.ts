import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { checkout } from "../../support/cli.ts";
import { scriptedController } from "./scripted.ts";

it("creates, lists and revokes tokens without credentials, and keeps none of them", async () => {
  const fleet = checkout({ name: "acme", provider: { type: "hetzner" }, pools: { web: {} } }, { env: {} });
  const { token } = await fleet.ok("token", "create", "grafana", "--scope", "read");
  expect(token).toMatch(/^creel_grafana_[0-9a-f]{64}$/);
  expect(await fleet.ok("token", "list")).toEqual({
    tokens: [{ name: "grafana", scope: "read", managed: false, createdAt: expect.any(String) }],
  });
  const state = readdirSync(join(fleet.dir, ".creel"), { recursive: true, withFileTypes: true });
  const stored = state.filter((entry) => entry.isFile()).map((file) => readFileSync(join(file.parentPath, file.name)));
  expect(stored.join()).toContain("grafana");
  expect(stored.join()).not.toContain(token.slice(-64));

  for (const [args, code] of [
    [["create", "grafana", "--scope", "operator"], "token_exists"],
    [["create", "Bad Name", "--scope", "read"], "bad_token_name"],
    [["create", "acme-web-1", "--scope", "agent"], "bad_token_name"],
    [["create", "other", "--scope", "root"], "usage"],
    [["create", "other"], "usage"],
    [["revoke", "grafanna"], "unknown_token"],
  ]) {
    const refused = await fleet.creel("--json", "token", ...args);
    expect([refused.code, refused.json.error.code]).toEqual([2, code]);
  }
  await fleet.ok("token", "revoke", "grafana");
  expect(await fleet.ok("token", "list")).toEqual({ tokens: [] });
  expect((await fleet.ok("history")).entries.map(({ action }) => action)).toEqual(["create-token", "revoke-token"]);
});

it("knows a token by all of it, and no other", async () => {
  const { tokens, token } = await scriptedController();
  const [reader] = [await token("reader", "read"), await token("admin", "operator")];
  expect(await tokens.identify(reader)).toEqual({ name: "reader", scope: "read", managed: false });
  const flipped = reader.slice(0, -1) + (reader.endsWith("0") ? "1" : "0");
  for (const wrong of ["", flipped, reader.slice(0, -1), `${reader}\n`, reader.replace("reader", "admin")]) {
    expect(await tokens.identify(wrong)).toBeUndefined();
  }
});

it("replaces an instance's token, but never a person's", async () => {
  const { tokens, token } = await scriptedController();
  const issue = async (name) => (await tokens.create({ name, scope: "agent", managed: true })).reveal();
  const [old, fresh] = [await issue("acme-support-1"), await issue("acme-support-1")];
  expect([await tokens.identify(old), (await tokens.identify(fresh)).managed]).toEqual([undefined, true]);
  await token("admin", "operator");
  await expect(issue("admin")).rejects.toMatchObject({ code: "token_exists" });
});

it("refuses a token that a later Creel stored", async () => {
  const { tokens, token, controller } = await scriptedController();
  const reader = await token("reader", "read");
  await controller.world.store.update("tokens", "reader", (stored) => ({ ...stored, format: 2 }));
  await expect(tokens.identify(reader)).rejects.toMatchObject({ code: "newer_format" });
});
