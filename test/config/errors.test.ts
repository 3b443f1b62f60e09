import fc from "fast-check";
import { expect, test } from "vitest";
import { parseFleet } from "../../src/config/load.ts";
import { tempDir } from "../support/temp.ts";
import { fleet, refusal, sshFleet } from "./fixtures.ts";

test("every problem is reported at once, in the file's order", async () => {
  const yaml = `name: acme
skills: ./skils
pools:
  support:
    instanses: 2
    hosts: [a.example]
    deploy: { canary: many }
`;
  const message = await refusal(yaml, { "skills/a": "", ".env": "A=1\noops\n" });
  expect(message.split("\n")).toEqual([
    "fleet.yaml:2:1  skills  skils does not exist. Did you mean skills?",
    "fleet.yaml:5:5  pools.support.instanses  Unknown key. Did you mean instances?",
    "fleet.yaml:6:5  pools.support.hosts  The sandbox provider makes its own servers. Use instances, or set provider.type to ssh.",
    "fleet.yaml:7:15  pools.support.deploy.canary  Expected a whole number from 0 to 10000. Write it in digits alone.",
    ".env:2:1  Expected NAME=value, with letters, digits and _ in the name. Correct the line, or start it with #.",
  ]);
});

const aliasBomb = Array.from({ length: 9 }, (_, n) => `a${n + 1}: &a${n + 1} [${`*a${n}, `.repeat(9)}]`).join("\n");

// Each has one fault, and must get one line: no echo of it from another rule.
test.each([
  ["", "1:1  The file is empty"],
  ["- a", "1:1  Expected keys with values"],
  ["pools: { a: }", "name  This key is required"],
  ["name: acme", "pools  This key is required"],
  ["name: acme\npools: {}", "A fleet needs a pool"],
  ["name: Acme Corp\npools: { a: }", "Write acme-corp."],
  ["name: acme\npools: { Big_Pool: }", "2:10  pools.Big_Pool  A name takes"],
  ["name: acme\npools:\n\ta: {}", "3:1  This line is indented with a tab"],
  ["name: acme\npools:\n\u00a0\u00a0a:", "3:1  This line is indented with non-breaking spaces"],
  ["name:\u00a0acme\npools: { a: }", "1:6  This is a non-breaking space"],
  [`\`\`\`yaml\n${fleet()}`, "1:1  This is a Markdown code fence"],
  ["name: acme\npools:\n  a:\n  a:\n", "4:3  pools.a  This key is already set"],
  [fleet("", "name: other"), "4:1  name  This key is already set"],
  [fleet("", "---\nname: other"), "4:1  A second document"],
  [fleet("", "skills: *nothing"), "4:9  No anchor"],
  [`a0: &a0 x\n${aliasBomb}`, "The aliases cannot be expanded"],
  [fleet("", "smoke:\n  - run: ! grep x y"), "A leading ! starts a YAML tag"],
  [fleet("", "smoke:\n  - prompt: “hi”"), "Curly quotes"],
  [fleet("", "openclaw:\n  plugins:\n    - @acme/chat@1.0.0"), "6:7  YAML reserves @ at the start of a value. Quote"],
  [fleet("", "openclaw: { plugins: [a@1.0.0, @acme/chat] }"), "Quote a value that starts with @"],
  ...["`date`", "%x", "> out.txt", "|| true", "* * * * *", "& x"].map((value) => [
    fleet("", `smoke:\n  - run: ${value}`),
    `Quote a value that starts with ${value[0]}`,
  ]),
  [fleet("", "provider: hetzner"), "Write it as { type: hetzner }"],
  [fleet("hosts: [a]", "provider: { type: shh }"), "provider.type  Unknown provider. Did you mean ssh?"],
  [fleet("", "provider: {}"), "The types are sandbox, hetzner, digitalocean, raksmart and ssh."],
  [fleet("", "provider: { type: hetzner, firewallGroup: a }"), "The hetzner provider does not take this key"],
  [fleet("", "provider: { type: raksmart, url: http://127.0.0.1.example }"), "only loopback may use it"],
  [fleet("", "budget: { monthly: 1.200 }"), "no currency or grouping"],
  [fleet("", "budget: { monthly: $200 }"), "no currency or grouping"],
  [fleet("", "firewall: { ssh: [10.0.0.0/33] }"), "firewall.ssh[0]  Expected an IP address or range"],
  [fleet("", "firewall: { ssh: [] }"), "The list is empty"],
  [fleet("", "backups: { dir: fleet.yaml }"), "is a file. Name a folder."],
  [fleet("instances: "), "pools.a.instances  Nothing is written here"],
  [fleet("instances: 1.5"), "Expected a whole number"],
  [fleet("instances: 99999999999999999999"), "from 0 to 10000"],
  [fleet("instances: 6000", "  b: { instances: 6000 }"), "pools.b  This takes the fleet past 10000"],
  [fleet("instances: [Sales]"), "pools.a.instances[0]  A name takes"],
  [fleet("instances: [x, x]"), "instances[1]  The name acme-a-x is already used by pools.a.instances[0]"],
  [fleet("instances: [b-1]", "  a-b:"), "The name acme-a-b-1 is already used"],
  [fleet(`instances: [${"x".repeat(57)}]`), "has 64 characters"],
  [fleet('region: "tokyo, frankfurt"'), "Write several as a list"],
  [fleet("load_balancer: { name: a }"), "Did you mean loadBalancer?"],
  [fleet("loadBalancer: { name: a }", "  b: { loadBalancer: { name: a } }"), "The load balancer a is already used"],
  [fleet("loadBalancer: { name: a, certificate: b }"), "cannot install a certificate"],
  [fleet("userData: { variables: {} }"), "userData.file  This key is required"],
  [fleet("userData: nope"), "nope does not exist"],
  [fleet("skills: fleet.yaml"), "is a file. Name a folder"],
  [fleet("skills: .\\skills"), "forward slashes"],
  [fleet("openclaw: { plugins: [./nope] }"), "plugins[0]  nope does not exist"],
  [fleet("openclaw: { version: latest }"), "not a tag or range"],
  [fleet("deploy: { drainTimeout: 30 }"), "Expected a duration with its unit"],
  [fleet("deploy: { drainTimeout: 2 months }"), "Expected a duration with its unit"],
  [fleet("deploy: { batch: 150% }"), "Write it as 5 or 25%"],
  [fleet("deploy: { batch: 0 }"), "deploy.batch  Expected a"],
  [fleet("deploy: { snapshot: maybe }"), "Write true, false or backup"],
  [fleet("smoke: [{ skil: a }]"), "Did you mean skill?"],
  [fleet("smoke: [{ skill: a, run: b }]"), "Needs exactly one of the keys"],
  [fleet("smoke: [{ prompt: a, expects: b }]"), "smoke[0].expects  Unknown key. Did you mean expect?"],
  [fleet("smoke: [{ http: readyz }]"), "smoke[0].http  Expected a path"],
  [fleet("smoke: [{ run: [a] }]"), "smoke[0].run  Expected text"],
  [fleet("secrets: { my-key: { env: A } }"), "secrets.my-key  Not an environment variable name"],
  [fleet("", "secrets: { A: { env: CREEL_BACKUP_KEY } }"), "CREEL_BACKUP_KEY controls the fleet"],
  [fleet("", "  b:\nsecrets: { A: { env: HCLOUD_TOKEN } }"), "5:17  secrets.A.env  HCLOUD_TOKEN controls the fleet"],
  [fleet('instances: [key], secrets: { A: { env: "CREEL_SSH_${INSTANCE}" } }'), "CREEL_SSH_KEY controls the fleet"],
  [fleet("", "provider: { type: ssh }"), "The ssh provider needs hosts"],
  [sshFleet("a", ", region: tokyo"), "pools.a.region  The ssh provider only uses"],
  [`${sshFleet("a")}firewall: { ssh: 10.0.0.0/8 }`, "The ssh provider cannot set firewall rules"],
  [fleet("", "provider: { type: raksmart }\nfirewall: { ssh: 10.0.0.0/8 }"), "provider.firewallGroup"],
  [fleet("", "secrets:\n  T: { env: T_${INSTANCE} }\nskills: a"), "5:16  Not valid YAML"],
  [sshFleet("a, ops@A:22"), "The host a port 22 is already used by pools.a.hosts[0]"],
  [sshFleet("a:70000"), "hosts[0]  Expected user@address:port"],
  [sshFleet("203.0.113.999"), "Expected user@address:port"],
  [sshFleet("-x@a"), "Expected user@address:port"],
  [sshFleet("{ address: a, prot: 22 }"), "Did you mean port?"],
])("%j is refused: %s", async (yaml, expected) => {
  expect((await refusal(yaml)).split("\n")).toEqual([expect.stringContaining(expected)]);
});

test.each([
  "secrets: { KEY: sk-marker }",
  "secrets: { KEY: { value: sk-marker } }",
  "secrets: { KEY: { sk-marker } }",
  "secrets: { KEY: { env: sk-marker } }",
  "secrets: { KEY:sk-marker }",
  "secrets: [KEY=sk-marker]",
  'secrets: { KEY: "a" sk-marker }',
  "secrets:\n  KEY: *sk-marker",
  "secrets:\n  KEY: !sk-marker",
  "secrets:\n  KEY: !a!sk-marker",
  "secrets:\n  KEY: |sk-marker",
  "provider: { type: raksmart, url: https://me:sk-marker@a.example }",
])("%j is refused without repeating the value", async (lines) => {
  expect(await refusal(fleet("", lines))).not.toContain("marker");
});

test("a flood of problems is cut short", async () => {
  const keys = Array.from({ length: 80 }, (_, n) => `k${n}: 1`).join("\n");
  expect((await refusal(fleet("", keys))).split("\n").slice(50)).toEqual(["… and 30 more."]);
});

test("any value under any key is either read or refused with a cure", () => {
  const dir = tempDir();
  const keys = fc.constantFrom(
    ...["name", "provider", "type", "instances", "hosts", "address", "secrets", "env", "smoke", "deploy", "batch"],
    ...["userData", "file", "skills", "openclaw", "plugins", "loadBalancer", "pools", "constructor", "__proto__"],
  );
  const value = fc.jsonValue({ maxDepth: 1 });
  const mapping = fc.dictionary(keys, fc.oneof(value, fc.dictionary(keys, value, { maxKeys: 2 })), { maxKeys: 3 });
  const property = fc.property(mapping, mapping, (top, pool) => {
    try {
      expect(parseFleet({ name: "acme", pools: { a: pool }, ...top }, { dir }).pools).not.toEqual([]);
    } catch (error) {
      expect(error).toMatchObject({ code: "invalid_config", message: expect.not.stringContaining("Invalid input") });
    }
  });
  fc.assert(property, { seed: 1, numRuns: 1000 });
});
