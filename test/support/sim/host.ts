import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { setupDigest } from "../../../src/host/setup.ts";
import { GATEWAY_TOKEN } from "../../../src/openclaw/gateway.ts";
import { CreelError } from "../../../src/support/errors.ts";
import type { Secret } from "../../../src/support/secret.ts";
import { byNumbers } from "../../../src/support/words.ts";
import { gatewayOf } from "./gateway.ts";

const without = (entries, keys) => Object.fromEntries(Object.entries(entries).filter(([key]) => !keys.includes(key)));

export function hostFailure(code, message) {
  return new CreelError(code, message, { hint: "Try again." });
}

/** What each call of a `Host` does to a machine, at once. connection.ts puts the wire in between. */
export function commandsOf(machine, surroundings, inUse) {
  let token: Secret | undefined;
  const failure = (code, problem) => hostFailure(code, `${machine.name} ${problem}.`);
  const write = (changes) => {
    if (machine.diskFull) throw failure("disk_full", "has no space left on its disk");
    Object.assign(machine.disk, changes);
  };
  const stored = (kind, code) => (key) => {
    if (!machine.disk[kind][key]) throw failure(code, `does not have ${key}`);
    return machine.disk[kind][key];
  };
  const [release, archive] = [stored("releases", "release_missing"), stored("archives", "archive_missing")];
  const keep = (name, state) => write({ archives: { ...machine.disk.archives, [name]: state } });
  const assertReadable = ({ version = "" }) => {
    if (byNumbers(machine.release.manifest.openclaw, version) < 0)
      throw failure("host_command_failed", "cannot read state from a newer OpenClaw");
  };
  const stop = () => {
    machine.disk.enabled = false;
    machine.process = undefined;
    machine.busyUntil = 0;
  };

  return {
    inspect() {
      const { disk, release, process, service } = machine;
      token = disk.secrets[GATEWAY_TOKEN];
      if (disk.recordDamaged) throw failure("record_damaged", "has a damaged record.json");
      return {
        setup: disk.setup && setupDigest(disk.setup),
        record: disk.record,
        current: release && { manifest: release.manifest, intact: !release.edited },
        releases: Object.keys(disk.releases),
        service,
        launched: process && { runtime: process.release.manifest.runtime, exposure: process.exposure },
        process: process && {
          startedAt: process.startedAt,
          age: surroundings.clock.now() - process.startedAt,
          busy: process.frozen === "spinning",
        },
        secrets: disk.secrets,
        modelLimits: disk.modelLimits,
        workspace: { hashes: {}, skills: [] },
        logins: { inUse, keys: disk.keys },
        diskUsedPercent: machine.diskFull ? 100 : 20,
      };
    },
    faults: () => ({ diskFull: Boolean(machine.diskFull), outOfMemoryAt: machine.outOfMemoryAt, foreign: undefined }),
    prepare: (setup) => write({ setup }),
    replaceHostKey: ({ publicKey }) => write({ hostKey: publicKey }),
    logins: () => ({ inUse, keys: machine.disk.keys }),
    editKeys({ add, revoke, everywhere }) {
      const kept = machine.disk.keys.filter(({ key, managed }) => !(revoke.includes(key) && (managed || everywhere)));
      write({ keys: [...kept, ...add.map((key) => ({ ...key, managed: true }))] });
    },
    writeRecord: (record) => write({ record: JSON.parse(JSON.stringify(record)) }),
    writeSecrets(secrets) {
      write({ secrets });
      token = secrets[GATEWAY_TOKEN];
    },
    writeController: ({ url, token }) => write({ controller: { format: 1, url, token: token.reveal() } }),
    writeModelLimits: (limits) => write({ modelLimits: limits && JSON.parse(JSON.stringify(limits)) }),
    sync() {},
    run: (command) => ({ exitCode: command === "false" ? 1 : 0, output: "" }),
    attach(command, { stdout }) {
      if (!machine.prints) throw failure("host_command_failed", "runs no programs");
      stdout.write(machine.prints(command));
      return 0;
    },
    tunnel() {
      if (!machine.tunnel || !machine.process) throw failure("gateway_unavailable", "is not listening");
      return machine.tunnel();
    },
    telegramState: () => machine.disk.telegram,
    gateway: gatewayOf(machine, surroundings, () => token ?? machine.disk.secrets[GATEWAY_TOKEN]),
    service: {
      start() {
        machine.disk.enabled = true;
        machine.launch();
      },
      stop,
      kill: stop,
      disable() {
        machine.disk.enabled = false;
      },
      status: () => machine.service,
      tail: () => [...(machine.log ?? []), `the gateway is ${machine.service}`],
    },
    releases: {
      async upload({ manifest, read }, base) {
        const files = {};
        let bytesSent = 0;
        for (const [path, { sha256, size }] of Object.entries(manifest.files)) {
          files[path] = await read(path);
          if (base?.files[path]?.sha256 !== sha256) bytesSent += size;
        }
        write({ releases: { ...machine.disk.releases, [manifest.id]: { manifest, files } } });
        return { bytesSent };
      },
      download(id) {
        const { manifest, files, edited } = release(id);
        if (edited) throw failure("release_missing", `has no intact copy of ${id}`);
        return { manifest, read: async (path) => files[path] };
      },
      manifest: (id) => machine.disk.releases[id]?.manifest,
      validate: (id) =>
        JSON.parse(release(id).files["openclaw.json"]).noSuchSetting ? ["noSuchSetting is unknown"] : [],
      activate(id) {
        machine.activate(release(id).manifest.id);
        return [];
      },
      remove(ids) {
        machine.disk.releases = without(machine.disk.releases, ids);
      },
    },
    archives: {
      create(name) {
        assertReadable(machine.disk.state);
        keep(name, machine.disk.state);
        return { leftOut: [] };
      },
      read: (name) => Readable.from([Buffer.from(JSON.stringify(archive(name)))]),
      write: async (name, content) => keep(name, JSON.parse(await buffer(content))),
      restore(name) {
        const state = archive(name);
        if (machine.process) throw failure("service_running", "is running");
        const { setAside } = machine.disk;
        const number = (setAside.at(-1)?.number ?? 0) + 1;
        const copy = { ...machine.disk.state, number, name: `${name}.${number}`, at: surroundings.clock.now() };
        write({ state, setAside: [...setAside, copy] });
        return { setAside: `set-aside/${copy.name}`, warnings: [] };
      },
      listSetAside: () => machine.disk.setAside.map(({ name, at }) => ({ name, age: surroundings.clock.now() - at })),
      removeSetAside(name) {
        machine.disk.setAside = machine.disk.setAside.filter((copy) => copy.name !== name);
      },
      remove(name) {
        machine.disk.archives = without(machine.disk.archives, [name]);
      },
    },
  };
}
