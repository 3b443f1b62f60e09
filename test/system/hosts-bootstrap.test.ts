import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { generateKeyPair } from "../../src/host/keys.ts";
import { loadLogin } from "../../src/host/login.ts";
import { sh } from "../../src/host/shell.ts";
import { Dialer } from "../../src/host/ssh/dialer.ts";
import { exec } from "../../src/host/ssh/exec.ts";
import { systemPlatform } from "../../src/host/system/platform.ts";
import { rootOn } from "../../src/host/system/root.ts";
import { replaceHostKey } from "../../src/host/system/sshd.ts";
import { buildUserData } from "../../src/providers/user-data.ts";
import { loginMethods, servedKeys, sudoUser } from "../support/nspawn/checks.ts";
import type { Container } from "../support/nspawn/container.ts";
import { type Lab, openLab } from "../support/nspawn/lab.ts";
import { packagesLayer } from "../support/nspawn/layers.ts";
import { type LabMachines, labMachines, NEEDS } from "../support/nspawn/machines.ts";
import { type Mirror, serveMirror } from "../support/nspawn/mirror.ts";
import { lacks } from "../support/requires.ts";

const signal = new AbortController().signal;
const loginKey = generateKeyPair();
const setup = (owned) => ({ openclaw: "unused", exposure: undefined, owned, commands: [] });
const PATIENTLY = { timeout: 120_000, interval: 200 };

describe.skipIf(lacks(...NEEDS))("the bootstrap of a stock Debian server", () => {
  const stack = new AsyncDisposableStack();
  let lab: Lab;
  let machines: LabMachines;
  let mirror: Mirror;
  let registry: string;

  beforeAll(async () => {
    lab = stack.use(await openLab());
    machines = await labMachines(lab, { needrestart: await packagesLayer("needrestart") });
    mirror = stack.use(await serveMirror());
    registry = await lab.admit(mirror.url);
    vi.stubEnv("npm_config_registry", registry);
    stack.defer(() => void vi.unstubAllEnvs());
  });
  afterAll(() => stack.disposeAsync());

  async function connect(machine, user, keys) {
    const login = await loadLogin({
      env: { CREEL_SSH_KEY: loginKey.privateKey.reveal() },
      stateDir: "",
      generate: false,
    });
    const target = { address: "127.0.0.1", port: await lab.publish(machine.address, 22), user, trust: { keys } };
    const connection = await vi.waitFor(() => new Dialer(login).open("web-1", target, target.trust, signal), PATIENTLY);
    onTestFinished(() => connection[Symbol.asyncDispose]());
    const platform = systemPlatform(connection);
    const run = async (script, stdin) => (await exec(connection, "run", script, { signal, stdin })).trim();
    return {
      ...platform,
      root: rootOn(connection, signal),
      run,
      status: () => run(platform.asOwner(platform.status)),
      setGateway: (script) =>
        run(
          platform.asGatewayUser(sh`cd ${platform.home}; mkdir -p bin; cat > bin/gateway; chmod +x bin/gateway`),
          `#!/bin/sh\n${script}`,
        ),
    };
  }

  async function reboot(id) {
    await machines.stop(id, "hard");
    await machines.start(id);
    await machines.get(id).booted();
  }

  describe("that Creel made", () => {
    const bootKey = generateKeyPair();
    const hostKey = generateKeyPair();
    let machine: Container;
    const open = () => connect(machine, "root", [bootKey.publicKey, hostKey.publicKey]);

    test("waits for first boot, and reports user-data that failed", async () => {
      const text = `#cloud-config
locale: an-early-error
runcmd: ["until [ -e /run/go ]; do sleep 0.2; done", "echo jqq is no package", "exit 100"]`;
      const userData = buildUserData({ loginKey: loginKey.publicKey, bootKey, userData: { text, variables: {} } });
      machines.address(1);
      await machines.create({ id: 1, name: "web-1", source: { image: "debian" }, sshKeys: [], userData });
      await machines.start(1);
      machine = machines.get(1);

      const outcome = (await open()).bootstrap(setup(true), signal).catch((error) => error);
      await machine.console("until pgrep -f 'systemctl list-job[s]'; do sleep 0.2; done; touch /run/go");
      expect(await outcome).toMatchObject({ code: "user_data_failed", message: expect.stringContaining("jqq") });
    });

    test("keeps its host key when the new one arrives cut short", async () => {
      const { root } = await open();
      const cutting = { ...root, run: (doing, script, stdin) => root.run(doing, script, stdin.slice(0, 100)) };
      await expect(replaceHostKey(cutting, hostKey)).rejects.toThrow("cut short");
      expect(await servedKeys(lab, machine)).toContain(bootKey.publicKey);
    });

    test("serves only its new host key, also after a power cut", async () => {
      await machine.console("ssh-keygen -A");
      expect(await servedKeys(lab, machine)).toHaveLength(3);
      await (await open()).replaceHostKey(hostKey, signal);
      expect(await servedKeys(lab, machine)).toEqual([hostKey.publicKey]);
      await reboot(1);
      expect(await servedKeys(lab, machine)).toEqual([hostKey.publicKey]);
    });

    test("shows the host's last lines when a download fails, without the operator's credentials", async () => {
      vi.stubEnv("npm_config_registry", `${registry.replace("//", "//me:hunter22@")}nowhere/`);
      const error = await (await open()).bootstrap(setup(true), signal).catch((error) => error);
      expect(error.message).toMatch(/web-1 could not install node-linux[\s\S]*404/);
      expect(error.message).toContain(`The npm registry that it tried is ${registry}nowhere/`);
      expect(error.hint).toContain("npmRegistry");
      expect(error.message).not.toContain("hunter22");
    });

    test("resumes, with password login off whatever the image said", async () => {
      await machine.console("sed -i '1i PasswordAuthentication yes' /etc/ssh/sshd_config; systemctl restart ssh");
      expect(await loginMethods(lab, machine)).toBe("publickey,password");
      vi.stubEnv("npm_config_registry", registry.replace("//", "//me:hunter22@"));
      const host = await open();
      await host.bootstrap(setup(true), signal);

      expect(await loginMethods(lab, machine)).toBe("publickey");
      const facts = await host.run(
        host.asGatewayUser(sh`id -un; node --version; npx --version; npm config get registry`),
      );
      expect(facts.split("\n")).toEqual([
        "creel",
        expect.stringMatching(/^v24\./),
        expect.stringMatching(/^11\./),
        registry,
      ]);
      expect(await host.run(host.asOwner(sh`npm prefix --global`))).toBe("/usr/local");
      expect(mirror.requests.filter(({ authorization }) => authorization)).toEqual([]);
      expect(await host.status()).toBe("stopped");
    });

    test("confines the gateway, and leaves its tools working", async () => {
      const host = await open();
      await machine.console("mkdir -m 777 /srv/open /home/open");
      await host.setGateway(`
        can() { if sh -c "$2" >/dev/null 2>&1; then echo "$1"; fi; }
        {
          can write-home 'touch ~/note'
          can write-tmp 'touch /tmp/note'
          can write-system 'touch /srv/open/note'
          can read-homes 'ls /home/open'
          can see-root-processes 'cat /proc/1/cmdline'
          can gain-privileges 'grep -q "NoNewPrivs:.0" /proc/self/status'
          can use-terminal 'script -qec tty /dev/null'
          can use-network 'node -e "os.networkInterfaces(); fetch(process.argv[1])" ${registry}'
          can install-tools 'mkdir ~/t && cd ~/t && npm init -y && npm install --global --no-audit .'
        } > ~/draft; mv ~/draft ~/can
        exec sleep infinity`);
      await host.start(signal);
      const can = await vi.waitFor(() => machine.console("cat /var/lib/creel/can"), PATIENTLY);
      expect(can.split("\n")).toEqual(["write-home", "write-tmp", "use-terminal", "use-network", "install-tools"]);
    });

    test("can be repeated without a download or a restart", async () => {
      const pid = () => machine.console("systemctl show --value -p MainPID creel-gateway");
      const before = [await pid(), mirror.requests.length];
      await (await open()).bootstrap(setup(true), signal);
      expect([await pid(), mirror.requests.length]).toEqual(before);
    });

    test("restarts a crashed gateway, lets one drain, and leaves one with bad config down", async () => {
      const host = await open();
      await host.setGateway(`sleep infinity & tool=$!
        trap 'sleep 1; kill $tool && echo drained > ~/state; exit' TERM; echo up > ~/state; wait`);
      const state = () => machine.console("cat /var/lib/creel/state");
      await machine.console("systemctl kill --signal KILL creel-gateway");
      expect(await host.status()).toBe("running");
      await vi.waitFor(state, PATIENTLY);
      await host.stop(signal);
      expect([await state(), await host.status()]).toEqual(["drained", "stopped"]);

      await host.setGateway("sleep 1; exit 78");
      await host.start(signal);
      await expect.poll(host.status, PATIENTLY).toBe("failed");
    });

    test("starts a gateway again that only missed a start-up deadline", async () => {
      const host = await open();
      await host.setGateway(`mkdir -p ~/.creel/logs; echo started >> ~/starts; sleep 1
        if [ "$(wc -l < ~/starts)" = 1 ]; then echo state lease heartbeat did not become ready; else echo bad config; fi \\
          > ~/.creel/logs/gateway.log
        exit 78`);
      await host.start(signal);
      await expect.poll(host.status, PATIENTLY).toBe("failed");
      expect(await machine.console("wc -l < /var/lib/creel/starts")).toBe("2");
    });

    // A container shares its kernel, so this swapon only pretends. mkswap is real.
    test("gets swap if it is small, once, and goes on without where that is refused", async () => {
      const swapon = "/usr/local/sbin/swapon";
      const pretend = (works) =>
        machine.console(`chmod +x ${swapon}; echo '#!/bin/sh
          if [ "$1" = --show ]; then cat /run/swaps; else ${works} && echo "$1" >> /run/swaps; fi' > ${swapon}`);
      const withMemory = async (kilobytes) => {
        await machine.console(`echo 'MemTotal:   ${kilobytes} kB' > /run/meminfo`);
        await host.bootstrap(setup(true), signal);
        return machine.console(`cat /run/swaps; grep swap /etc/fstab || :
          [ ! -e /opt/creel/swap ] || { stat -c '%a %s' /opt/creel/swap; blkid -p -o value -s TYPE /opt/creel/swap; }`);
      };
      await machine.console(`touch ${swapon} /run/swaps /run/meminfo; mount --bind /run/meminfo /proc/meminfo`);
      onTestFinished(() => machine.console("umount /proc/meminfo"));
      const host = await open();

      await pretend(false);
      expect(await withMemory(4096)).toBe("");
      await pretend(true);
      expect(await withMemory(8 * 2 ** 20)).toBe("");
      const swapped = ["/opt/creel/swap", "/opt/creel/swap none swap sw,nofail 0 0", `600 ${8 * 2 ** 20}`, "swap"];
      expect((await withMemory(4096)).split("\n")).toEqual(swapped);
      expect((await withMemory(4096)).split("\n")).toEqual(swapped);
    });

    test("replaces its host key where a socket starts sshd, as on Ubuntu", async () => {
      await machine.console("systemctl disable --now ssh.service; systemctl enable --now ssh.socket");
      const next = generateKeyPair();
      await (await open()).replaceHostKey(next, signal);
      expect(await servedKeys(lab, machine)).toEqual([next.publicKey]);
      await reboot(1);
      expect(await servedKeys(lab, machine)).toEqual([next.publicKey]);
    });
  });

  describe("that is the user's own, through sudo", () => {
    let machine: Container;
    const open = async () => connect(machine, "admin", await servedKeys(lab, machine));

    beforeAll(async () => {
      const userData = sudoUser("admin", loginKey.publicKey);
      machine = await machines.boot({ id: 2, name: "own", userData, source: { image: "needrestart" } });
    });

    test.each([
      ["a user named creel", "useradd creel", "userdel creel"],
      ["/opt/creel", "mkdir -p /opt/creel/theirs", "rm -r /opt/creel"],
      [
        "the unit creel-gateway.service",
        "printf '[Service]\\nExecStart=/bin/true\\n' > /etc/systemd/system/creel-gateway.service",
        "rm /etc/systemd/system/creel-gateway.service; systemctl daemon-reload",
      ],
    ])("is refused when it has %s", async (what, make, remove) => {
      await machine.console(make);
      onTestFinished(() => machine.console(remove));
      await expect((await open()).bootstrap(setup(false), signal)).rejects.toMatchObject({
        code: "foreign_install",
        message: expect.stringContaining(what),
      });
      expect(await machine.console("ls /var/lib")).not.toContain("creel");
    });

    test("keeps its sshd, its Node and its registry", async () => {
      await lab.sh('cp "$1" "$2/usr/local/bin/node"', process.execPath, machine.root);
      const token = `${registry.replace("http:", "")}:_authToken=token-of-the-host`;
      await machine.console(`printf '%s\\n' registry=${registry} ${token} > /etc/npmrc`);
      vi.stubEnv("npm_config_registry", `${registry}nowhere/`);
      const sshd = () => machine.console("find /etc/ssh -type f -exec sha256sum {} +; pgrep -o sshd");
      const before = await sshd();
      mirror.requests.length = 0;

      const host = await open();
      await host.bootstrap(setup(false), signal);

      expect(await sshd()).toBe(before);
      expect(mirror.requests).toEqual([
        { path: expect.stringMatching(/^\/npm\//), authorization: "Bearer token-of-the-host" },
      ]);
      const facts = host.asGatewayUser(sh`node -p process.execPath; npm config get registry; cat`);
      expect(await host.run(host.asOwner(facts), "input")).toBe(`/usr/local/bin/node\n${registry}\ninput`);
      expect(await machine.console("journalctl --all")).not.toContain("token-of-the-host");
    });

    test("takes fleet.yaml's registry over its own, with its own credentials for that one only", async () => {
      const elsewhere = `${registry}elsewhere/`;
      const token = `${registry.replace("http:", "")}:_authToken=token-of-the-host`;
      await machine.console(`printf '%s\\n%s' registry=${elsewhere} ${token} > /etc/npmrc; rm -r /opt/creel/npm-*`);
      mirror.requests.length = 0;
      const host = await open();
      const inUse = () => host.run(host.asGatewayUser(sh`npm config get registry`));

      await host.bootstrap({ ...setup(false), registry }, signal);
      expect(mirror.requests).toEqual([
        { path: expect.stringMatching(/^\/npm\//), authorization: "Bearer token-of-the-host" },
      ]);
      expect(await inUse()).toBe(registry);
      await host.bootstrap(setup(false), signal);
      expect(await inUse()).toBe(elsewhere);
    });

    /** Starts a process that holds one of apt's locks as apt does, for this many seconds. */
    const holding = (lock, seconds) => `rm -f /run/held
      systemd-run --quiet python3 -c 'import fcntl, time; lock = open("${lock}", "w"); fcntl.lockf(lock, fcntl.LOCK_EX); open("/run/held", "w"); time.sleep(${seconds})'
      until [ -e /run/held ]; do sleep 0.1; done`;

    test("runs a setup command only once apt's lock is free, and again if it loses the race for it", async () => {
      const host = await open();
      const update = "echo >> /run/tries; sudo apt-get update";
      await machine.console(`: > /etc/apt/sources.list; ${holding("/var/lib/apt/lists/lock", 5)}`);
      expect(await host.runSetupCommand(update, signal)).toMatchObject({ exitCode: 0 });
      expect(await machine.console("wc -l < /run/tries; rm /run/tries")).toBe("1");

      const overtaken = `[ -e /run/tries ] || { ${holding("/var/lib/dpkg/lock-frontend", 5)}; }
        echo >> /run/tries; dpkg --configure --pending`;
      expect(await host.runSetupCommand(overtaken, signal)).toMatchObject({ exitCode: 0 });
      expect(await machine.console("wc -l < /run/tries")).toBe("2");
      expect(await host.runSetupCommand("kill -KILL $$", signal)).toMatchObject({ exitCode: 137 });
    });

    test("keeps needrestart out of a setup command, and away from the gateway at any time", async () => {
      const host = await open();
      await machine.console(`cp /usr/bin/sleep /usr/bin/old-sleep
        printf '[Service]\\nType=exec\\nExecStart=/usr/bin/old-sleep infinity\\n' > /etc/systemd/system/other.service
        systemctl start other
        echo '$nrconf{restart} = "a";' > /etc/needrestart/conf.d/as-on-ubuntu.conf
        mkdir -p /root/tool/DEBIAN
        printf '%s\\n' 'Package: tool' 'Version: 1' 'Architecture: all' > /root/tool/DEBIAN/control
        dpkg-deb --build /root/tool /tmp/tool.deb`);
      await host.setGateway("exec old-sleep infinity");
      await host.start(signal);
      await machine.console("until pgrep -u creel old-sleep; do sleep 0.1; done; rm /usr/bin/old-sleep");
      await machine.console("cp /usr/bin/sleep /usr/bin/old-sleep");
      const pid = (unit) => machine.console(`systemctl show --value -p MainPID ${unit}`);
      const [gateway, other] = [await pid("creel-gateway"), await pid("other")];
      const install = "apt-get install --yes --reinstall /tmp/tool.deb";

      expect(await host.runSetupCommand(install, signal)).toMatchObject({ exitCode: 0 });
      expect([await pid("creel-gateway"), await pid("other")]).toEqual([gateway, other]);
      await machine.console(install);
      expect(await pid("other")).not.toBe(other);
      expect(await pid("creel-gateway")).toBe(gateway);
    });
  });
});
