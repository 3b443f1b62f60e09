import { existsSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, test } from "vitest";
import { HOUR } from "../../src/support/clock.ts";
import { ANY_CLOUD } from "./clouds/any.ts";
import { hetzner } from "./emulators.ts";
import { editing, runLive } from "./rig.ts";

test("a run asks first, passes, and leaves only what the account had", async () => {
  const cloud = await hetzner();
  const theirs = cloud.project.add("firewalls", { name: "theirs", labels: { "creel-fleet": "acme" }, rules: [] });
  const ran = await runLive(cloud, ["--region", "nbg1"], { answer: "y" });

  expect(ran.code, ran.output).toBe(0);
  expect(ran.output).toMatch(/cx23 servers in nbg1.*about 0\.\d{4} EUR an hour.*about 0\.\d\d EUR.*Go ahead\?/s);
  expect(ran.broken).toEqual([]);
  expect(ran.unexercised).toEqual(["balancer-connections", "cpu-scale", "failed-build", "snapshot-limit"]);
  expect(cloud.left()).toEqual([theirs]);
  const orders = cloud.writes().filter(({ route }) => /^POST \/servers$|create_image/.test(route));
  expect(orders.map(({ body }) => body.location ?? body.type)).toEqual(["nbg1", ...Array(3).fill("snapshot"), "nbg1"]);
  expect(existsSync(join(tmpdir(), ran.report.fleet))).toBe(false);
});

test.each([
  ["the answer is no", [], "n", "Nothing was bought."],
  ["there is no terminal", [], undefined, "Add --yes."],
  ["the plan is unknown", ["--yes", "--plan", "cx999"], undefined, "cx999"],
  ["the report cannot be written", ["--yes", "--report-dir", import.meta.filename], undefined, "--report-dir"],
  ["--clean-up names a real fleet", ["--clean-up", "acme"], undefined, "is not the fleet of a live check"],
])("nothing is changed when %s", async (_, flags, answer, said) => {
  const cloud = await hetzner();
  const ran = await runLive(cloud, flags, { answer });
  expect(ran).toMatchObject({ code: 2, output: expect.stringContaining(said), report: undefined });
  expect(cloud.writes()).toEqual([]);
});

test.each([
  [{ provider: "ssh" }, "cannot create, snapshot or delete a server"],
  [{ provider: "linode" }, "The check knows hetzner"],
  [{ env: {}, clouds: {} }, "The live check of hetzner needs HCLOUD_TOKEN"],
  [{ env: { npm_config_region: "nbg1" } }, "npm took --region for itself"],
])("%j is refused before any call", async (changes, said) => {
  const cloud = await hetzner();
  expect(await runLive({ ...cloud, ...changes })).toMatchObject({ code: 2, output: expect.stringContaining(said) });
  expect(cloud.emulator.calls).toEqual([]);
});

test("a provider with no assumptions of its own is judged on the common ones, and its adapter finds what is left", async () => {
  const stays = async () => ({ status: 204, headers: {} });
  const cloud = await hetzner({}, { "DELETE /v1/(images|ssh_keys)/\\d+": stays });
  cloud.faults.staleSnapshot = true;
  const ran = await runLive({ ...cloud, clouds: {} });

  expect(ran, ran.output).toMatchObject({ code: 1, broken: ["restore-disk"], outcomes: { restore: "failed" } });
  expect(ran.report.assumptions.map(({ id }) => id)).toEqual(ANY_CLOUD.map(({ id }) => id));
  expect(ran.report.cleanUp).toMatchObject({ verified: false, left: ["snapshot", "snapshot", "ssh-key"] });
  expect(cloud.left()).toHaveLength(3);
});

test("Ctrl-C during an order still deletes a server that no list shows", async () => {
  const ordered = Promise.withResolvers();
  const cloud = await hetzner({ listLag: HOUR }, { "POST /v1/servers": editing(ordered.resolve) });
  const ran = await runLive(cloud, ["--yes"], { interruptWhen: ordered.promise });

  expect(ran, ran.output).toMatchObject({ code: 1, outcomes: { create: "interrupted" } });
  expect(cloud.left()).toEqual([]);
});

test("what cannot be deleted is named, and a refusal's secrets and addresses stay out of the report", async () => {
  const cloud = await hetzner(
    {},
    {
      "POST /v1/servers/\\d+/actions/create_image": async () => {
        cloud.project.servers[0].protection.delete = true;
        const message = `${cloud.emulator.token} of ann@example.com | project 4711042 at 203.0.113.7, 2001:db8::7`;
        return { status: 403, headers: {}, json: { error: { code: "forbidden", message } } };
      },
    },
  );
  const ran = await runLive(cloud);
  const { fleet } = ran.report;

  expect(ran.code).toBe(1);
  expect(ran.report.cleanUp).toMatchObject({ verified: false, left: ["server", "address", "firewall", "SSH key"] });
  expect(ran.output).toContain(`server ${fleet}-main-agent`);
  expect(ran.output).not.toContain(cloud.emulator.token.slice(0, 20));
  expect(ran.markdown).toContain("[redacted] of [address] \\| project [id] at [address], [address]");
  expect(JSON.stringify(ran.report)).toContain("[redacted] of [address] | project [id] at [address], [address]");

  cloud.project.servers[0].protection.delete = false;
  expect((await runLive(cloud, ["--clean-up", fleet])).code).toBe(0);
  expect(cloud.left()).toEqual([]);
});
