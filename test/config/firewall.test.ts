import { expect, test } from "vitest";
import { configWarnings } from "../../src/plan/config-warnings.ts";
import { preparedHetzner, sharedSpec, signal } from "../support/hetzner/simulated.ts";
import { fleet, load, refusal } from "./fixtures.ts";

const admitting = (ranges) => fleet("", `provider: { type: hetzner }\nfirewall: { ssh: ${JSON.stringify(ranges)} }`);

test.each([
  ["203.0.113.7/24", "203.0.113.0/24"],
  ["203.0.113.255/23", "203.0.112.0/23"],
  ["1.2.3.4/0", "0.0.0.0/0"],
  ["2001:DB8:0:1::7/64", "2001:db8:0:1::/64"],
  ["2001:db8:ffff::/35", "2001:db8:e000::/35"],
  ["::1/127", "::/127"],
])("%s, which Hetzner refuses, is answered with %s", async (range, network) => {
  const message = await refusal(admitting(["192.0.2.1", range]));
  expect(message).toMatch(/^fleet\.yaml:5:\d+ {2}firewall\.ssh\[1\]/);
  expect(message).toContain(`Write ${network} for the whole range, or ${range.split("/")[0]} for one address.`);
  await expect(preparedHetzner({}, { sshRanges: [range] })).rejects.toThrow("cidr block");
  await preparedHetzner({}, { sshRanges: [network] });
});

test("no spelling of a range is drift once Hetzner has rewritten it", async () => {
  const ranges = ["192.0.2.1", "192.0.2.1/32", "2001:0DB8:0:0:1:0:0:1", "0:0::/0", "::ffff:192.0.2.9"];
  const sshRanges = (await load(admitting(ranges))).config.firewall.ssh;
  const { project, provider } = await preparedHetzner({}, { sshRanges });
  const kept = ["192.0.2.1/32", "2001:db8::1:0:0:1/128", "::/0", "::ffff:192.0.2.9/128"];
  expect(project.firewalls[0].rules[0].source_ips).toEqual(kept);
  expect(await provider.shared.plan(sharedSpec({ sshRanges }), signal)).toEqual([]);
});

test("a firewall takes 500 ranges and no more, and no address with a zone", async () => {
  const ranges = Array.from({ length: 501 }, (_, n) => `10.0.${n >> 8}.${n & 255}`);
  expect(await refusal(admitting(ranges))).toContain("takes 500 ranges, and these are 501");
  const sshRanges = (await load(admitting(ranges.slice(1)))).config.firewall.ssh;
  expect((await preparedHetzner({}, { sshRanges })).project.firewalls[0].rules).toHaveLength(5);
  expect(await refusal(admitting("fe80::1%eth0"))).toContain("% zone");
});

test("a firewall that would shut Creel out is warned of", async () => {
  const warningsFor = async (ranges) => configWarnings((await load(admitting(ranges))).config);
  expect(await warningsFor(["2001:db8::/32"])).toEqual([expect.stringContaining("admits only IPv6")]);
  expect(await warningsFor(["2001:db8::/32", "192.0.2.1"])).toEqual([]);
});
