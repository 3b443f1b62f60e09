import { afterAll, describe, expect, test, vi } from "vitest";
import { sshConnector } from "../../src/host/connect.ts";
import type { Host } from "../../src/host/host.ts";
import { generateKeyPair } from "../../src/host/keys.ts";
import { EMPTY_RECORD } from "../../src/host/record.ts";
import { GATEWAY_PORT } from "../../src/openclaw/gateway.ts";
import { systemClock } from "../../src/support/clock.ts";
import { hostContract } from "../host/contract.ts";
import { eventually, loginWith, releaseOf, SECRETS, signal, skill, untilReady } from "../host/fixtures.ts";
import { servedKeys, sudoUser } from "../support/nspawn/checks.ts";
import type { Container } from "../support/nspawn/container.ts";
import { openLab } from "../support/nspawn/lab.ts";
import { standinLayer } from "../support/nspawn/layers.ts";
import { labMachines, NEEDS } from "../support/nspawn/machines.ts";
import { serveMirror } from "../support/nspawn/mirror.ts";
import { serveModel } from "../support/nspawn/model.ts";
import { lacks } from "../support/requires.ts";

describe.skipIf(lacks(...NEEDS))("a systemd host, through sudo, with the stand-in gateway", () => {
  const stack = new AsyncDisposableStack();
  afterAll(() => stack.disposeAsync());
  let machine: Container;
  let host: Host;

  hostContract(async () => {
    const lab = stack.use(await openLab());
    const machines = await labMachines(lab, { standin: standinLayer(stack) });
    vi.stubEnv("npm_config_registry", await lab.admit(stack.use(await serveMirror()).url));
    const model = await lab.admit(stack.use(await serveModel()).url);

    const key = generateKeyPair();
    const userData = sudoUser("admin", key.publicKey);
    machine = await machines.boot({ id: 1, name: "acme-1", source: { image: "standin" }, userData });
    await machine.console(`systemctl set-environment CREEL_OFFLINE_MODEL_URL=${model}`);
    const target = {
      address: "127.0.0.1",
      port: await lab.publish(machine.address, 22),
      user: "admin",
      privilege: "sudo",
      trust: { keys: await servedKeys(lab, machine) },
      gatewayPort: GATEWAY_PORT,
    };
    const connect = sshConnector({ login: await loginWith(key), clock: systemClock });
    host = stack.use(await connect("acme-1", target, signal));
    return {
      connect: (changes) => connect("acme-1", { ...target, ...changes }, signal),
      connectWith: async (other) =>
        sshConnector({ login: await loginWith(other), clock: systemClock })("acme-1", target, signal),
    };
  });

  const HOME = "/var/lib/creel/.creel";
  const SOUND = { diskFull: false, outOfMemoryAt: undefined, foreign: undefined };
  const contents = () =>
    machine.console(`cd ${HOME}; readlink current; ls releases archives tmp
      find state record.json secrets.json -type f -exec sha256sum {} + | sort`);

  test("a key that is revoked everywhere also leaves the image's other users", async () => {
    const [revoked, kept] = [generateKeyPair().publicKey, generateKeyPair().publicKey];
    const file = "/home/image/.ssh/authorized_keys";
    await machine.console(`useradd -m image; mkdir /home/image/.ssh; printf '%s\\n' '${revoked}' '${kept}' > ${file}
      chmod 600 ${file}; chown -R image: /home/image`);
    await host.editKeys({ add: [], revoke: [revoked], everywhere: false }, signal);
    expect(await machine.console(`cat ${file}`)).toContain(revoked);
    await host.editKeys({ add: [], revoke: [revoked], everywhere: true }, signal);
    expect((await machine.console(`stat -c '%U %a' ${file}; cat ${file}`)).trim()).toBe(`image 600\n${kept}`);
  });

  test("a full disk fails each change as that, and loses nothing", async () => {
    await host.archives.create("kept", signal);
    await machine.console(
      `cp -a ${HOME} /run/home; mount -t tmpfs -o size=32m small ${HOME}; cp -aT /run/home ${HOME}`,
    );
    expect(await host.faults(signal)).toEqual(SOUND);
    const [before, release] = [await contents(), await releaseOf(skill("late"))];
    await host.run(`cat /dev/zero > ${HOME}/filler`, signal);

    for (const change of [
      () => host.writeRecord(EMPTY_RECORD, signal),
      () => host.writeSecrets(SECRETS, signal),
      () => host.releases.upload(release, undefined, signal),
      () => host.archives.create("made", signal),
      () => host.archives.restore("kept", signal),
    ]) {
      await expect(change(), String(change)).rejects.toMatchObject({ code: "disk_full" });
    }
    expect(await host.faults(signal)).toEqual({ ...SOUND, diskFull: true });
    expect(await host.inspect(signal)).toMatchObject({ diskUsedPercent: 100, current: { intact: true } });
    expect(await contents()).toBe(before);

    await host.service.start(signal);
    await machine.console(`until systemctl show -p SubState creel-gateway | grep -E 'auto-restart|failed'; do sleep 0.1; done
      rm ${HOME}/filler`);
    await untilReady(host);
  });

  test("root's files are named with a cure that works, and none is taken for missing or left out", async () => {
    const before = await host.inspect(signal);
    await machine.console(`cd ${HOME}; umask 077; echo mine > state/workspace/notes.md; chown root secrets.json`);
    const cure = `As root on the host, run \`chown -hR creel: ${HOME}\`.`;

    await expect(host.inspect(signal)).rejects.toMatchObject({
      code: "file_unreadable",
      message: `The user creel cannot read secrets.json in ${HOME} on acme-1.`,
      hint: cure,
    });
    await expect(host.archives.create("made", signal)).rejects.toMatchObject({ hint: expect.stringContaining("root") });
    const { foreign } = await host.faults(signal);
    expect([foreign.files.toSorted(), foreign.cure]).toEqual([["secrets.json", "state/workspace/notes.md"], cure]);

    await machine.console(cure.split("`")[1]);
    expect(await host.faults(signal)).toEqual(SOUND);
    expect((await host.inspect(signal)).secrets).toEqual(before.secrets);
  });

  // A container cannot run out of memory by itself here, so the test lowers the count that the gateway noted instead.
  test("a kill is reported as lack of memory when the kernel's count has risen, and only then", async () => {
    const kill = () =>
      machine.console(`systemctl kill --kill-whom main --signal KILL creel-gateway
        until systemctl show -p SubState creel-gateway | grep auto-restart; do sleep 0.1; done`);
    await kill();
    expect(await host.faults(signal)).toEqual(SOUND);
    await untilReady(host);

    await host.run(`echo $(($(cat ${HOME}/run/oom-kills) - 1)) > ${HOME}/run/oom-kills`, signal);
    await kill();
    expect(await eventually(async () => (await host.faults(signal)).outOfMemoryAt)).toBeCloseTo(Date.now(), -6);
    expect(await host.service.tail(20, signal)).toContainEqual(expect.stringContaining("ran out of memory"));
  });
});
