import { existsSync, lstatSync, readFileSync, statSync, symlinkSync, unlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { generateIdentity, identityToRecipient } from "age-encryption";
import { expect, test } from "vitest";
import { generateKeyPair } from "../../src/host/keys.ts";
import { sandboxServer } from "../host/fixtures.ts";
import { checkout } from "../support/cli.ts";
import { testSandbox } from "../support/sandbox.ts";
import { standinCache } from "../support/standin.ts";
import { tempDir } from "../support/temp.ts";

test("on a machine of the user's own, keys come and go and the user's lines stay as they are", async () => {
  const [ana, bob, eve] = [generateKeyPair(), generateKeyPair(), generateKeyPair()];
  const sandbox = await testSandbox({ cacheDir: standinCache() });
  const { machine, endpoint, hostKey } = await sandboxServer(sandbox, ana);
  const { authorizedKeys } = machine.disk;
  const target = join(machine.disk.home, "dotfiles");
  const theirs = Buffer.from(`# café\r\n${ana.publicKey} ana\n#${bob.publicKey}\n${eve.publicKey} eve`, "latin1");
  writeFileSync(target, theirs, { mode: 0o640 });
  unlinkSync(authorizedKeys);
  symlinkSync(target, authorizedKeys);

  const backups = { dir: tempDir() };
  const settings = {
    name: "acme",
    provider: { type: "ssh", knownHosts: "known_hosts", sshConfig: false },
    backups,
    pools: { web: { hosts: [{ ...endpoint, sudo: false }] } },
  };
  const files = {
    known_hosts: `[127.0.0.1]:${endpoint.port} ${hostKey}\n`,
    "keys/team.pub": `\uFEFF# The team\r\n${bob.publicKey} bob's $(laptop)\r\n${eve.publicKey}\r\n`,
  };
  const machineOf = ({ privateKey }, env = {}) =>
    checkout({ ...settings }, { files, env: { HOME: tempDir({ ".ssh/id_ed25519": privateKey.reveal() }), ...env } });
  const doctor = async ({ creel }) => (await creel("doctor")).stdout;
  const identity = await generateIdentity();
  const [anas, bobs] = [machineOf(ana), machineOf(bob, { CREEL_BACKUP_KEY: identity })];
  await anas.ok("up");
  await anas.ok("backup", "create");
  expect(await doctor(anas)).toContain("Only this machine's key can read the backups");
  expect((await bobs.creel("exec", "web-1", "--", "true")).stderr).toContain("add yours to sshKeys");

  const shared = {
    sshKeys: ["keys/team.pub"],
    backups: { ...backups, recipients: [await identityToRecipient(identity)] },
  };
  for (const each of [anas, bobs]) each.configure(shared);
  expect((await anas.creel("up")).stderr).toMatch(
    /acme-web-1 admits the SSH keys bobs-laptop \(SHA256:.* and team.pub/,
  );
  const advice = /not in backups.recipients.*\n +Add it: (age1\w+)\n.*newest backup of acme-web-1 is from before/;
  shared.backups.recipients.push(advice.exec(await doctor(anas))[1]);
  for (const each of [anas, bobs]) each.configure(shared);
  for (const [taker, reader] of [
    [anas, bobs],
    [bobs, anas],
  ]) {
    const [{ id }] = (await taker.ok("backup", "create")).backups;
    await reader.ok("backup", "restore", "--backup", id);
  }
  expect(await doctor(bobs)).not.toContain("!");
  expect(existsSync(join(bobs.dir, ".creel/id_ed25519"))).toBe(false);

  anas.configure({ sshKeys: [] });
  expect((await anas.creel("up")).stderr).toContain("It still admits the SSH key eve");
  expect((await bobs.creel("exec", "web-1", "--", "true")).stderr).toContain("refused the SSH key");
  anas.configure(shared);
  await anas.ok("up");
  await anas.ok("destroy", "--no-snapshot");
  expect(readFileSync(target)).toEqual(Buffer.concat([theirs, Buffer.from("\n")]));
  expect([lstatSync(authorizedKeys).isSymbolicLink(), statSync(target).mode & 0o777]).toEqual([true, 0o640]);
});
