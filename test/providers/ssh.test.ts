import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { generateKeyPair } from "../../src/host/keys.ts";
import { loadLogin } from "../../src/host/login.ts";
import { undiciTransport } from "../../src/providers/http/transport.ts";
import { sshProvider } from "../../src/providers/ssh/provider.ts";
import { sshReach } from "../../src/providers/ssh/reach.ts";
import { fleetConfig } from "../support/config.ts";
import { SimClock } from "../support/sim-clock.ts";
import { tempDir } from "../support/temp.ts";
import { providerContract } from "./contract.ts";
import { jumpHost, KEY, raksmartV2 } from "./ssh-emulator.ts";

const { signal } = new AbortController();
const { publicKey, privateKey } = generateKeyPair();

/** `hosts` is given the port of the emulator's one server. */
async function setUp({ hosts = (port) => [switchable(port)], known = "", env = {}, ...options } = {}) {
  const clock = new SimClock();
  const api = await raksmartV2(clock);
  const home = tempDir({ ".ssh/known_hosts": `[127.0.0.1]:${api.port} ${publicKey}\n${known}` });
  const { pools, stateDir } = fleetConfig({ provider: { type: "ssh" }, pools: { web: { hosts: hosts(api.port) } } });
  const whole = { HOME: home, RAKSMART_API_KEY: KEY, CREEL_SSH_KEY: privateKey.reveal(), ...env };
  const transport = undiciTransport();
  const reach = sshReach(() => loadLogin({ env: whole, stateDir, generate: false }));
  const provider = sshProvider({
    fleet: "acme",
    pools,
    url: api.url,
    env: whole,
    clock,
    transport: (request) => clock.hold(transport(request)),
    reach: (...args) => clock.hold(reach(...args)),
    ...options,
  });
  return { api, home, provider, servers: await provider.servers(signal) };
}

const plain = (port) => ({ address: "127.0.0.1", port, user: "root" });
const switchable = (port) => ({ ...plain(port), raksmartService: 4711 });

for (const [name, host] of Object.entries({ "A plain SSH host": plain, "A RakSmart SSH host": switchable })) {
  providerContract(name, async () => {
    const { provider } = await setUp({ hosts: (port) => [host(port)] });
    return { provider: () => provider };
  });
}

describe("listed hosts", () => {
  test("become servers with labels, privilege and the usual known_hosts files", async () => {
    const hosts = () => [
      "root@127.0.0.1:2201",
      { address: "127.0.0.1", port: 2202, user: "ops", sudo: true, jump: "hop@127.0.0.1:2200" },
      { address: "127.0.0.1", port: 2203, user: "me", sudo: false, gatewayPort: 19000 },
    ];
    const { provider, servers, home } = await setUp({ hosts });
    const trust = { knownHosts: [join(home, ".ssh/known_hosts"), "/etc/ssh/ssh_known_hosts"] };
    const labels = { "creel-fleet": "acme", "creel-pool": "web", "creel-instance": "acme-web-1" };
    expect(servers).toMatchObject([
      { name: "acme-web-1", labels, ssh: { port: 2201, privilege: "root", trust } },
      { ssh: { user: "ops", privilege: "sudo", jump: { user: "hop", port: 2200 } } },
      { ssh: { privilege: "none", gatewayPort: 19000 } },
    ]);
    for (const part of ["lifecycle", "power", "snapshots", "balancers"]) expect(provider[part], part).toBeUndefined();
  });

  test("trust only the configured file, and doctor names those that it lacks", async () => {
    const knownHosts = join(tempDir({ known: "" }), "known");
    const { provider, servers, api } = await setUp({ hosts: (port) => [plain(port)], knownHosts });
    expect(servers[0].ssh.trust).toEqual({ knownHosts: [knownHosts] });
    const message = expect.stringContaining(`127.0.0.1:${api.port}`);
    expect(await provider.diagnose(signal)).toMatchObject([{ level: "error", message }]);
  });

  test("are priced by their pool", async () => {
    const prices = { currency: "EUR", plans: { web: 9 }, snapshot: 0, loadBalancer: 0 };
    const { provider, servers } = await setUp({ prices });
    expect((await provider.catalog(signal)).server(servers[0].plan, servers[0].region)).toBe(9);
  });
});

describe("power", () => {
  test.for([undefined, "lost-reply", "lost-request", "bad-gateway", "rate-limit"])(
    "acts once and waits for the effect (fault: %s)",
    async (fault) => {
      const { provider, servers, api } = await setUp();
      for (const verb of ["stop", "start", "reboot"]) {
        api.faults.push(fault);
        await provider.power[verb](servers[0], signal);
        expect(api.isUp(), verb).toBe(verb !== "stop");
      }
      expect(api.performed).toEqual(["stop", "start", "restart"]);
    },
  );

  test("rebooting a stopped host starts it", async () => {
    const { provider, servers, api } = await setUp();
    await provider.power.reboot(await provider.power.stop(servers[0], signal), signal);
    expect([api.isUp(), api.performed]).toEqual([true, ["stop", "start"]]);
  });

  test("an accepted request with no effect is reported, and not repeated", async () => {
    const { provider, servers, api } = await setUp();
    api.ignores = true;
    await expect(provider.power.reboot(servers[0], signal)).rejects.toMatchObject({ code: "provider_timeout" });
    expect(api.performed).toEqual(["restart"]);
  });

  test("is confirmed through a jump host", async () => {
    const jump = await jumpHost();
    const hosts = (port) => [{ ...switchable(port), address: "inner", jump: `hop@127.0.0.1:${jump.port}` }];
    const { provider, servers } = await setUp({ hosts, known: jump.knownHost });
    expect(servers[0].status).toBe("running");
    await provider.power.stop(servers[0], signal);
    expect(await provider.servers(signal)).toMatchObject([{ status: "stopped" }]);
  });

  test("is not used when the jump host cannot be trusted", async () => {
    const jump = await jumpHost();
    const hosts = (port) => [{ ...switchable(port), address: "inner", jump: `hop@127.0.0.1:${jump.port}` }];
    const { provider, servers, api } = await setUp({ hosts });
    await expect(provider.power.stop(servers[0], signal)).rejects.toMatchObject({ code: "host_key_mismatch" });
    expect(api.performed).toEqual([]);
  });

  test("is refused for a host without a service, or without a key", async () => {
    const hosts = (port) => [switchable(port), "root@127.0.0.1:2202"];
    const { provider, servers } = await setUp({ hosts, env: { RAKSMART_API_KEY: undefined } });
    const refusal = (word) => ({ exitCode: 2, message: expect.stringContaining(word) });
    await expect(provider.power.stop(servers[0], signal)).rejects.toMatchObject(refusal("RAKSMART_API_KEY"));
    await expect(provider.power.stop(servers[1], signal)).rejects.toMatchObject(refusal("acme-web-2"));
  });

  test("a wrong key is explained but not shown", async () => {
    const { provider, servers } = await setUp({ env: { RAKSMART_API_KEY: "rsk_for_the_other_api" } });
    const error = await provider.power.stop(servers[0], signal).catch((error) => error);
    expect(error).toMatchObject({ code: "unauthorized", hint: expect.stringContaining("rpk_") });
    expect(error.message).toMatch(/bad key \[redacted\].*req-1/);
  });

  test("doctor names a service that the account lacks", async () => {
    const { provider } = await setUp({ hosts: (port) => [{ ...plain(port), raksmartService: 1 }] });
    const message = expect.stringContaining("1 (acme-web-1)");
    expect(await provider.diagnose(signal)).toMatchObject([{ level: "ok" }, { level: "error", message }]);
  });
});
