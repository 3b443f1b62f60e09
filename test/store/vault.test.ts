import { randomBytes } from "node:crypto";
import { readdirSync, readFileSync, rmSync, statSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Readable } from "node:stream";
import { buffer, text } from "node:stream/consumers";
import { Decrypter, generateHybridIdentity, generateIdentity, identityToRecipient } from "age-encryption";
import { expect, test } from "vitest";
import { openVault } from "../../src/store/vault.ts";
import { Secret } from "../../src/support/secret.ts";
import { tempDir } from "../support/temp.ts";

const KEY = "a test key that is long enough to pass";
const OTHER_KEY = "another test key, also long enough to pass";
const DETAILS = { instance: "acme-a-1", release: "0123456789ab", openclaw: "2026.9.6", createdAt: 0, kind: "manual" };

const vaultIn = (dir, ...keys) => openVault({ dir, fleet: "acme", keys: keys.map((key) => new Secret(key)) });
const streamOf = (...chunks) => Readable.from(chunks.map((chunk) => Buffer.from(chunk)));

async function saved(key = KEY) {
  const dir = tempDir();
  const { id } = await vaultIn(dir, key).save(DETAILS, streamOf("memory"));
  return { dir, id, archive: join(dir, "acme", `${id}.age`), sidecar: join(dir, "acme", `${id}.json`) };
}

test.each([1, 65_536, 300_000])("gives back %i bytes from a private file", async (size) => {
  const dir = tempDir();
  const content = randomBytes(size);
  const backup = await vaultIn(dir, KEY).save(DETAILS, streamOf(content.subarray(0, 7), content.subarray(7)));
  expect((await buffer(await vaultIn(dir, KEY).open(backup.id))).equals(content)).toBe(true);
  expect(statSync(join(dir, "acme", `${backup.id}.age`))).toMatchObject({ size: backup.size, mode: 0o100600 });
});

test("lists newest first and removes, with no key, one fleet at a time", async () => {
  const { dir, id } = await saved();
  const later = await vaultIn(dir, KEY).save({ ...DETAILS, createdAt: 5000, kind: "final" }, streamOf("more"));
  writeFileSync(join(dir, "acme/notes.json"), "not ours");
  expect(await vaultIn(dir).list()).toMatchObject([later, { id, ...DETAILS }]);
  expect(await openVault({ dir, fleet: "other", keys: [] }).list()).toEqual([]);
  await vaultIn(dir).remove(id);
  await vaultIn(dir).remove(id);
  expect(readdirSync(join(dir, "acme"))).toEqual([`${later.id}.age`, `${later.id}.json`, "notes.json"]);
});

test("notes when a backup was proven, in a file that earlier releases pass over", async () => {
  const { dir, id, sidecar } = await saved();
  const [vault, before] = [vaultIn(dir), readFileSync(sidecar, "utf8")];
  expect((await vault.list())[0]).not.toHaveProperty("provenAt");
  for (const at of [5, 7]) {
    await vault.markProven(id, at);
    expect(await vault.list()).toMatchObject([{ id, provenAt: at }]);
  }
  expect(readFileSync(sidecar, "utf8")).toBe(before);
  expect(readdirSync(join(dir, "acme"))).toEqual([`${id}.age`, `${id}.json`, `${id}.proven`]);

  await vault.remove(id);
  await vault.markProven(id, 9);
  expect(readdirSync(join(dir, "acme"))).toEqual([]);
});

test("does not list a backup for a proof that outlived it, and clears that proof", async () => {
  const { dir, id, sidecar, archive } = await saved();
  await vaultIn(dir).markProven(id, 5);
  for (const file of [sidecar, archive]) rmSync(file);
  expect(await vaultIn(dir).list()).toEqual([]);
  await vaultIn(dir, KEY).save(DETAILS, streamOf("memory"));
  expect(readdirSync(join(dir, "acme"))).not.toContain(`${id}.proven`);
});

test.each([[[KEY]], [[]]])("encrypts to every recipient, with the own keys %j", async (own) => {
  const identities = [await generateIdentity(), await generateHybridIdentity()];
  const recipients = await Promise.all(identities.map(identityToRecipient));
  const dir = tempDir();
  const vault = openVault({ dir, fleet: "acme", keys: own.map((key) => new Secret(key)), recipients });
  const { id, readers } = await vault.save(DETAILS, streamOf("memory"));
  expect(readers).toHaveLength(2 + own.length);
  const keyFile = `# an earlier key\n${await generateIdentity()}\n${identities[0]}\n`;
  for (const key of [...own, ...identities, keyFile])
    expect(await text(await vaultIn(dir, key).open(id))).toBe("memory");
  await expect(vaultIn(dir, OTHER_KEY).open(id)).rejects.toMatchObject({
    code: "wrong_backup_key",
    hint: expect.stringContaining(recipients[0].slice(0, 16)),
  });
});

test("tries each key, and says when none fits", async () => {
  const { dir, id } = await saved();
  expect(await text(await vaultIn(dir, OTHER_KEY, `${KEY}\r\n`).open(id))).toBe("memory");
  await expect(vaultIn(dir, OTHER_KEY).open(id)).rejects.toMatchObject({ code: "wrong_backup_key" });
  await expect(vaultIn(dir).open(id)).rejects.toMatchObject({ code: "wrong_backup_key" });
});

test("writes plain age files for an age identity", async () => {
  const identity = await generateIdentity();
  const { archive } = await saved(`# created: today\n${identity}\n`);
  const decrypter = new Decrypter();
  decrypter.addIdentity(identity);
  expect(await decrypter.decrypt(new Uint8Array(readFileSync(archive)), "text")).toBe("memory");
});

test("still derives the identity that existing backups were encrypted to", async () => {
  const decrypter = new Decrypter();
  decrypter.addIdentity("AGE-SECRET-KEY-1DUMMLQ5M5W3A2FSXM2DTVY6XH3C7FRGVQ5HSSN50PJAKTPD3EPHS8UCYUV");
  expect(await decrypter.decrypt(new Uint8Array(readFileSync((await saved()).archive)), "text")).toBe("memory");
});

test("refuses keys that are weak, public, mistyped or a path", async () => {
  const identity = await generateIdentity();
  const paths = [import.meta.filename, "~/.config/age/the-key-of-the-backups.txt"];
  for (const key of ["short", await identityToRecipient(identity), identity.slice(0, -1), ...paths]) {
    await expect(saved(key)).rejects.toMatchObject({ code: "bad_backup_key", exitCode: 2 });
  }
});

test.each([
  ["a cut-off file", ({ archive }) => writeFileSync(archive, readFileSync(archive).subarray(0, -1)), "backup_damaged"],
  ["a missing file", ({ archive }) => rmSync(archive), "backup_unreadable"],
  ["a broken sidecar", ({ sidecar }) => writeFileSync(sidecar, "{"), "backup_damaged"],
  ["a later format", ({ sidecar }) => writeFileSync(sidecar, '{ "format": 2 }'), "newer_format"],
  ["no sidecar", ({ sidecar }) => rmSync(sidecar), "unknown_backup"],
])("hands on no byte of a backup with %s", async (_, harm, code) => {
  const backup = await saved();
  harm(backup);
  await expect(vaultIn(backup.dir, KEY).open(backup.id)).rejects.toMatchObject({ code });
});

test("takes no path for an id", async () => {
  const { dir, id } = await saved();
  await expect(vaultIn(dir, KEY).open(`../acme/${id}`)).rejects.toMatchObject({ code: "unknown_backup" });
  await expect(vaultIn(dir, KEY).remove(`../acme/${id}`)).rejects.toMatchObject({ code: "unknown_backup" });
});

async function* cutOff() {
  yield randomBytes(200_000);
  throw new Error("connection lost");
}

test.each([
  ["fails midway", () => Readable.from(cutOff()), "connection lost"],
  ["fails at once", () => streamOf("x").destroy(new Error("no such file")), "no such file"],
  ["closes early", () => streamOf("x").destroy(), "Premature close"],
  ["is empty", () => streamOf(), "it is empty"],
])("keeps nothing of a stream that %s", async (_, content, cause) => {
  const dir = tempDir();
  await expect(vaultIn(dir, KEY).save(DETAILS, content())).rejects.toThrow(cause);
  expect(readdirSync(join(dir, "acme"))).toEqual([]);
});

test("clears the drafts of killed runs, but not of running ones", async () => {
  const dir = tempDir({ "acme/old.partial": "", "acme/live.partial": "" });
  utimesSync(join(dir, "acme/old.partial"), 1, 1);
  await vaultIn(dir, KEY).save(DETAILS, streamOf("memory"));
  expect(readdirSync(join(dir, "acme")).filter((name) => name.endsWith(".partial"))).toEqual(["live.partial"]);
});
