import { copyFileSync, cpSync, readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { generateKeyPair, keyToLabel } from "../../src/host/keys.ts";
import { Label } from "../../src/model/labels.ts";
import { MINUTE } from "../../src/support/clock.ts";
import { packagePath } from "../../src/support/package.ts";
import { controlledFleet, PATIENTLY } from "../plugin/served.ts";
import { skill, testFleet } from "../support/cli.ts";
import { knock, sudoUser } from "../support/nspawn/checks.ts";
import { openLab } from "../support/nspawn/lab.ts";
import { standinLayer } from "../support/nspawn/layers.ts";
import { labMachines, NEEDS } from "../support/nspawn/machines.ts";
import { serveMirror } from "../support/nspawn/mirror.ts";
import { operator } from "../support/nspawn/operator.ts";
import { attempt } from "../support/nspawn/run.ts";
import { lacks } from "../support/requires.ts";
import { tempDir, writeFiles } from "../support/temp.ts";

const PLAYBOOKS = packagePath("playbooks");

/** Runs a playbook as someone whose own settings turn host key checking off. */
function player({ dir, env, prefix = [] }) {
  const settings = { ANSIBLE_HOST_KEY_CHECKING: "false", ANSIBLE_TIMEOUT: "120", LC_ALL: "C.UTF-8", HOME: tempDir() };
  // Shared connections would outlive the test, and Ansible would put its files into the real home.
  const tidy = { ANSIBLE_SSH_ARGS: "-o ControlMaster=auto -o ControlPersist=3s", ANSIBLE_REMOTE_TMP: "/tmp" };
  return async (name, ...args) => {
    const command = ["ansible-playbook", "-i", join(PLAYBOOKS, "inventory.sh"), resolve(PLAYBOOKS, name), ...args];
    const ran = await attempt([...prefix, ...command], { cwd: dir, env: { ...env, ...settings, ...tidy } });
    return { code: ran.exitCode, said: ran.stdout + ran.stderr };
  };
}

function expectExit({ code, said }, expected) {
  expect(code, said).toBe(expected);
  return said;
}

/** Makes apt's only source offer `$version` of a package. It notes whether the gateway runs, and then does `$then`. */
const OFFER = `
rm -rf /srv/package; mkdir -p /srv/package/DEBIAN /srv/apt; cd /srv
printf 'Package: probe\\nVersion: %s\\nArchitecture: all\\nMaintainer: nobody\\nDescription: probe\\n' "$version" > package/DEBIAN/control
printf '#!/bin/sh\\nsystemctl is-active creel-gateway > /srv/seen || :\\n%s\\n' "$then" > package/DEBIAN/postinst
chmod 755 package/DEBIAN package/DEBIAN/postinst
dpkg-deb --build package apt/probe.deb
cd apt
{ cat ../package/DEBIAN/control; echo "Filename: ./probe.deb"; echo "Size: $(stat -c %s probe.deb)"
  echo "SHA256: $(sha256sum < probe.deb | cut -c 1-64)"; } > Packages
echo 'deb [trusted=yes] copy:/srv/apt ./' > /etc/apt/sources.list`;

// It needs no package, but waits out the time for which a controller leaves any change alone.
test("a running controller leaves a drained instance alone", async () => {
  const fleet = await controlledFleet({ pools: { web: { instances: 1, loadBalancer: { name: "front" } } } });
  await fleet.serve();
  const go = join(fleet.dir, "go");
  const draining = fleet.creel("drain", "web-1", "--", "sh", "-c", 'until [ -e "$0" ]; do sleep 0.2; done', go);
  const history = async () => (await fleet.ok("history")).entries;
  try {
    const gaveWay = {
      outcome: "held",
      reason: expect.stringMatching(/^recover has to wait.*locked by tester \(drain/),
    };
    await expect.poll(history, { ...PATIENTLY, interval: 2000 }).toContainEqual(expect.objectContaining(gaveWay));
    expect((await fleet.ok("status")).instances).toMatchObject([
      { loadBalancer: null, note: "OpenClaw is not running" },
    ]);
  } finally {
    writeFileSync(go, "");
  }
  expect(await draining).toMatchObject({ code: 0, stderr: expect.stringContaining("has no other member") });
  expect((await fleet.ok("status")).instances).toMatchObject([{ healthy: true, loadBalancer: "front" }]);
  expect((await history()).filter(({ actor, outcome }) => actor !== "tester" && outcome !== "held")).toEqual([]);
});

describe.skipIf(lacks("ansible-playbook", "ansible-lint", "ssh"))("the playbooks", () => {
  test("pass ansible-lint's strictest profile", async () => {
    const dir = tempDir();
    cpSync(PLAYBOOKS, join(dir, "playbooks"), { recursive: true });
    const files = ["assert-inventory", "deploy", "health", "patch", "patch-drained"].map(
      (name) => `playbooks/${name}.yml`,
    );
    const env = { PATH: process.env.PATH, HOME: dir, LC_ALL: "C.UTF-8" };
    const lint = ["ansible-lint", "--offline", "--strict", "--profile=production", ...files];
    const { exitCode, stdout, stderr } = await attempt(lint, { cwd: dir, env });
    expect(exitCode, stdout + stderr).toBe(0);
  });

  test.each(["deploy.yml", "health.yml", "patch.yml"])("%s fails when Creel cannot list the fleet", async (name) => {
    const play = player({ dir: tempDir(), env: { PATH: process.env.PATH } });
    expect(expectExit(await play(name), 2)).toContain("Creel's inventory failed");
  });

  test("deploy, roll back and report on a sandbox fleet, from a folder whose name is no template", async () => {
    const fleet = await testFleet({ pools: { web: { instances: 1 } }, smoke: [{ skill: "greet" }] });
    await fleet.ok("up");
    const dir = join(tempDir(), "it's {{ 6 * 7 }} 100%");
    writeFiles(dir, skill("greet", { body: "Do it better." }));
    copyFileSync(fleet.file, join(dir, "fleet.yaml"));
    const play = player({ dir, env: fleet.env });
    const release = async () => (await fleet.ok("status")).instances[0].release;

    const first = await release();
    expect(expectExit(await play("deploy.yml", "--check"), 0)).toContain("changed=1");
    expect(await release()).toBe(first);
    expect(expectExit(await play("deploy.yml", "-e", "deploy_pool=web"), 0)).toContain("changed=1");
    const second = await release();
    expect(second).not.toBe(first);

    writeFiles(dir, skill("greet", { needs: "no-such-program" }));
    expect(expectExit(await play("deploy.yml"), 2)).toMatch(/"rc": 3.*no-such-program/);
    expect(await release()).toBe(second);

    // A sandbox server is this very machine.
    expect(expectExit(await play("patch.yml", "--check"), 0)).toContain("acme-web-1 is not patched");

    const report = join(fleet.dir, "health.json");
    expectExit(await play("health.yml", "-e", `health_report=${report}`), 0);
    expect(JSON.parse(readFileSync(report, "utf8")).instances).toMatchObject([
      { name: "acme-web-1", ok: true, release: second, system: { memory_mb: expect.any(Number) } },
    ]);

    fleet.server("acme-web-1").metadata[Label.hostKey] = keyToLabel(generateKeyPair().publicKey);
    expect(expectExit(await play("health.yml", "-e", `health_report=${report}`), 2)).toContain("is unreachable");
    expect(JSON.parse(readFileSync(report, "utf8")).instances).toMatchObject([{ ok: false, system: null }]);
    const ping = join(fleet.dir, "ping.yml");
    writeFileSync(ping, "- { hosts: pool_web, gather_facts: false, tasks: [{ ping: {} }] }\n");
    expect(expectExit(await play(ping), 4)).toContain("Host key verification failed");
  });

  test.skipIf(lacks(...NEEDS))(
    "patch Debian hosts in turn, drained, through a jump host",
    { timeout: 20 * MINUTE },
    async () => {
      const stack = new AsyncDisposableStack();
      onTestFinished(() => stack.disposeAsync());
      const layer = standinLayer(stack);
      const lab = stack.use(await openLab());
      const mirror = stack.use(await serveMirror());
      const machines = await labMachines(lab, { standin: layer });
      const { publicKey, privateKey } = generateKeyPair();
      const spec = { userData: sudoUser("ops", publicKey), source: { image: "standin" } };
      const both = await Promise.all([1, 2].map((id) => machines.boot({ id, name: `host-${id}`, ...spec })));
      const [near, far] = both;
      const hosts = [`ops@${near.address}`, { address: far.address, user: "ops", jump: `ops@${near.address}` }];
      const provider = { type: "ssh", knownHosts: "./known_hosts" };
      const files = {
        "fleet.yaml": JSON.stringify({ name: "acme", provider, pools: { office: { hosts } } }),
        known_hosts: `${await lab.sh('ssh-keyscan -H -T 60 "$@"', near.address, far.address)}\n`,
        ...skill("greet"),
      };
      await machines.firewall(2, [{ protocol: "tcp", port: "22", sources: [`${near.address}/32`] }]);
      const env = { CREEL_SSH_KEY: privateKey.reveal(), npm_config_registry: await lab.admit(mirror.url) };
      const ana = stack.use(operator(lab, files, env));
      await ana.must("up");
      const play = player({ dir: ana.dir, env: { PATH: process.env.PATH, ...env }, prefix: lab.onNetwork });
      const offer = (host, version, then = "") => host.console(`version=${version} then='${then}'; ${OFFER}`);
      const versions = () => Promise.all(both.map((host) => host.console("dpkg-query -W -f '${Version}' probe")));
      const health = async () => (await ana.must("status")).instances.map(({ healthy }) => healthy);
      for (const host of both) {
        await offer(host, 1);
        await host.console("dpkg -i /srv/apt/probe.deb");
      }
      await offer(near, 2, "touch /run/reboot-required");
      await offer(far, 2);

      // A container that reboots only goes down, so the test does a machine's part.
      const bootId = () => near.console("cat /proc/sys/kernel/random/boot_id");
      const firstBoot = await bootId();
      let ended = false;
      const patching = play("patch.yml").finally(() => (ended = true));
      const down = async () => ended || (await knock(lab, near, 22)) === "refused";
      await expect.poll(down, { interval: 1000, timeout: 10 * MINUTE }).toBe(true);
      if (!ended) await near.stop("hard").then(() => near.start());
      expectExit(await patching, 0);

      expect(await versions()).toEqual(["2", "2"]);
      expect(await bootId()).not.toBe(firstBoot);
      for (const host of both) expect(await host.console("cat /srv/seen")).toBe("inactive");
      expect(await health()).toEqual([true, true]);

      await offer(near, 3, "exit 1");
      await offer(far, 3);
      expect(expectExit(await play("patch.yml"), 2)).toContain("while acme-office-1 was drained");
      expect((await versions())[1]).toBe("2");
      expect(await health()).toEqual([true, true]);
    },
  );
});
