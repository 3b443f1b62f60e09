// What `doctor` says about who can sign in, and who can read the backups.

import { sep } from "node:path";
import type { Operation } from "../context/operation.ts";
import { isRunning } from "../model/instance.ts";
import { distinct, keyChanges, mayAdmit, namesOfKeys } from "../model/keys.ts";
import type { Observation } from "../model/observation.ts";
import { descriptorOf } from "../providers/descriptors.ts";
import type { Finding } from "../providers/provider.ts";
import { isReadableBy } from "../store/vault.ts";
import { count, list } from "../support/words.ts";

const warning = (message: string, hint: string): Finding => ({ level: "warning", message, hint });

export async function signInFindings(op: Operation, { instances }: Observation): Promise<Finding[]> {
  const { sshKeys } = op.config;
  const running = instances.filter(isRunning);
  const isLocal = descriptorOf(op.config.provider).servers === "local";
  // The sandbox's servers are on this machine too, and a fleet with no server has no key yet.
  if ((isLocal && sshKeys.length === 0) || instances.length === 0) return [];
  const held = await op.heldKeys();
  const names = (some: readonly { name: string }[]) =>
    list(
      some.map(({ name }) => name),
      5,
    );
  const findings: Finding[] = [];

  const alone = running.filter(({ host }) => host.logins.keys.every(({ key }) => held.includes(key)));
  const others = sshKeys.filter(({ key }) => !held.includes(key));
  if (others.length === 0 && (alone.length > 0 || running.length === 0)) {
    const message = `Only this machine's SSH key can sign in to ${names(running.length > 0 ? alone : instances)}.`;
    findings.push(warning(message, "Add a colleague's or a spare public key to sshKeys, and run `creel up`."));
  }
  const behind = running.filter(({ host, marks }) => {
    const { add, revoke } = keyChanges(sshKeys, host.logins, marks);
    return add.length + revoke.length > 0;
  });
  if (behind.length > 0)
    findings.push(warning(`The SSH keys of ${names(behind)} differ from sshKeys.`, "Run `creel up`."));

  const stopped = instances.filter(({ server }) => server?.status === "stopped");
  const closed = stopped.filter(({ marks }) => sshKeys.some(({ key }) => !mayAdmit(marks, [key])));
  if (closed.length > 0) {
    const message = `Not every key in sshKeys can start ${names(closed)}, which was powered off before it got them.`;
    findings.push(warning(message, "Wake or start it once with a key that it admits."));
  }
  if (sshKeys.length === 0) return findings;

  if (op.provider.lifecycle && others.length === sshKeys.length) {
    const message = "This machine's SSH key is not in sshKeys, so servers that others create will not admit it.";
    findings.push(warning(message, `Add it: ${await op.loginKey()}`));
  }
  const unlisted = running.flatMap(({ host, marks }) => {
    const known = [...sshKeys, ...keyChanges(sshKeys, host.logins, marks).revoke].map(({ key }) => key);
    return host.logins.keys.filter(({ key }) => !known.includes(key) && !held.includes(key));
  });
  if (op.provider.lifecycle && unlisted.length > 0) {
    const keys = distinct(unlisted);
    const message = `Servers also admit ${namesOfKeys(keys)}, which sshKeys does not list and so cannot revoke.`;
    findings.push(warning(message, `To manage it, list it and run \`creel up\`: ${keys[0]?.key}`));
  }
  const fine: Finding = { level: "ok", message: `${count(sshKeys.length, "SSH key")} may sign in.` };
  return findings.length > 0 ? findings : [fine];
}

export async function backupFindings(op: Operation, { instances }: Observation): Promise<Finding[]> {
  const { config, provider, signal } = op;
  const { dir, bucket, recipients } = config.backups;
  const expected =
    !provider.snapshots ||
    config.pools.some(({ deploy }) => deploy.snapshot === "backup") ||
    config.schedule.some(({ job }) => job === "backup");
  const configured = expected || bucket !== undefined || recipients.length > 0;
  // Opening the vault would make an SSH key for a fleet that has no server yet.
  if (!configured && instances.length === 0) return [];
  const vault = await op.vault();
  const backups = await vault.list(signal);
  if (!configured && backups.length === 0) return [];

  const findings: Finding[] = [];
  if (expected || bucket) {
    await vault.key(signal);
    findings.push({ level: "ok", message: "There is a key for backups." });
  }
  if (bucket) {
    findings.push({
      level: "ok",
      message: `The bucket ${bucket.name} answers, with ${count(backups.length, "backup")}.`,
    });
  } else if (dir.startsWith(config.stateDir + sep)) {
    const hint = "Set backups.url, or point backups.dir at storage that outlives this machine.";
    findings.push(warning("Backups are kept only on this machine, in .creel/.", hint));
  }

  const own = await vault.ownRecipient();
  if (recipients.every((recipient) => recipient === own)) {
    const hint = "Add a colleague's or a spare age key to backups.recipients, or keep a copy of this key elsewhere.";
    return [...findings, warning("Only this machine's key can read the backups that it takes.", hint)];
  }
  if (!own || !recipients.includes(own)) {
    const message = "This machine's key is not in backups.recipients, so it cannot read the backups that others take.";
    findings.push(warning(message, own ? `Add it: ${own}` : "Set CREEL_BACKUP_KEY to the identity of one of them."));
  }
  const newest = [...Map.groupBy(backups, ({ instance }) => instance).values()].flatMap((each) => each.slice(0, 1));
  const declared = newest.filter(({ instance }) => config.pools.some(({ prefix }) => instance.startsWith(prefix)));
  const narrow = declared.filter((backup) => !recipients.every((recipient) => isReadableBy(backup, recipient)));
  if (narrow.length > 0) {
    const names = list(
      narrow.map(({ instance }) => instance),
      5,
    );
    const message = `The newest backup of ${names} is from before backups.recipients had all of its keys.`;
    findings.push(warning(message, "Run `creel backup create`."));
  }
  return findings;
}
