import { generateKeyPairSync } from "node:crypto";
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import ssh2 from "ssh2";
import { expect, test } from "vitest";
import { formatKey, generateKeyPair, keyFromLabel, keyToLabel } from "../../src/host/keys.ts";
import { heldKeys, keyFolder, loadLogin } from "../../src/host/login.ts";
import { tempDir } from "../support/temp.ts";

const key = generateKeyPair();
const text = key.privateKey.reveal();

function load(env = {}, files = {}, generate = false) {
  const dir = tempDir(files);
  return loadLogin({ env: { HOME: dir, ...env }, stateDir: join(dir, ".creel"), generate });
}

test("every generated key signs for its public half, which survives a label", () => {
  for (let n = 0; n < 1000; n++) {
    const { privateKey, publicKey } = generateKeyPair();
    const signature = ssh2.utils.parseKey(privateKey.reveal()).sign("data");
    expect(ssh2.utils.parseKey(publicKey).verify("data", signature)).toBe(true);
    expect(keyToLabel(publicKey)).toMatch(/^[a-z0-9]{50}$/);
    expect(keyFromLabel(keyToLabel(publicKey))).toBe(publicKey);
  }
});

test("a key of zeros keeps its length in a label", () => {
  const zeros = formatKey(Buffer.concat([Buffer.from("\0\0\0\x0bssh-ed25519\0\0\0\x20"), Buffer.alloc(32)]));
  expect(keyFromLabel(keyToLabel(zeros))).toBe(zeros);
});

test.each(["", "abc", "z".repeat(50)])("the label %j is no key", (label) => {
  expect(() => keyFromLabel(label)).toThrow(expect.objectContaining({ code: "bad_label" }));
});

test.each([
  ["with CRLF", { CREEL_SSH_KEY: text.replaceAll("\n", "\r\n") }, {}, "env"],
  ["without its last newline", { CREEL_SSH_KEY: text.trimEnd() }, {}, "env"],
  ["with newlines spelt out", { CREEL_SSH_KEY: text.replaceAll("\n", "\\n") }, {}, "env"],
  ["by path", { CREEL_SSH_KEY: "~/my key" }, { "my key": text }, "env"],
  ["in .creel", { CREEL_SSH_KEY: "" }, { ".creel/id_ed25519": text, ".ssh/id_ed25519": "other" }, "file"],
  ["in ~/.ssh", {}, { ".ssh/id_ed25519": text }, "file"],
])("a key given %s is the same key", async (_, env, files, origin) => {
  const login = await load(env, files);
  expect(login).toMatchObject({ publicKey: key.publicKey, origin });
  expect(login.materials[0].equals((await load({ CREEL_SSH_KEY: text })).materials[0])).toBe(true);
});

test("each key has its own material", async () => {
  const rsa = generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey.export({ type: "pkcs1", format: "pem" });
  const keys = [
    text,
    generateKeyPair().privateKey.reveal(),
    ssh2.utils.generateKeyPairSync("ecdsa", { bits: 256 }).private,
    rsa,
  ];
  const logins = await Promise.all(keys.map((CREEL_SSH_KEY) => load({ CREEL_SSH_KEY })));
  expect(new Set(logins.map(({ materials: [material] }) => material.reveal())).size).toBe(4);
  for (const {
    materials: [material],
  } of logins)
    expect(material.reveal()).toMatch(/ [\w-]{40,}$/);
});

test("racing runs generate one private key", async () => {
  const stateDir = join(tempDir(), ".creel");
  const logins = await Promise.all(Array.from({ length: 8 }, () => loadLogin({ env: {}, stateDir, generate: true })));
  expect(new Set(logins.map(({ publicKey }) => publicKey)).size).toBe(1);
  expect(readdirSync(stateDir)).toEqual(["id_ed25519"]);
  expect(statSync(join(stateDir, "id_ed25519")).mode & 0o777).toBe(0o600);
});

const locked = ssh2.utils.generateKeyPairSync("ed25519", { passphrase: "x", cipher: "aes256-ctr", rounds: 1 }).private;

test.each([
  ["no key", {}, {}, "ssh_key_missing"],
  ["a missing file", { CREEL_SSH_KEY: "~/absent" }, {}, "ssh_key_missing"],
  ["a passphrase", { CREEL_SSH_KEY: locked }, {}, "ssh_key_encrypted"],
  ["a passphrase in ~/.ssh", {}, { ".ssh/id_ed25519": locked }, "ssh_key_encrypted"],
  ["a public key", { CREEL_SSH_KEY: key.publicKey }, {}, "ssh_key_invalid"],
  ["half a key", { CREEL_SSH_KEY: text.slice(0, 200) }, {}, "ssh_key_invalid"],
])("%s is refused by name", async (_, env, files, code) => {
  await expect(load(env, files)).rejects.toMatchObject({ code, exitCode: 2 });
});

test("the ssh provider passes over a key that the sandbox left, and can open backups with each usual key", async () => {
  const [left, older] = [generateKeyPair(), generateKeyPair()].map(({ privateKey }) => privateKey.reveal());
  const HOME = tempDir({ ".creel/id_ed25519": left, ".ssh/id_ed25519": text, ".ssh/id_ecdsa": older });
  const stateDir = keyFolder({ provider: { type: "ssh" }, stateDir: join(HOME, ".creel") });
  const { publicKey, materials } = await loadLogin({ env: { HOME }, stateDir });
  expect([publicKey, materials.length]).toEqual([key.publicKey, 2]);
});

test("a key that sshKeys lists is used in place of a new one, and beside one that was left from before", async () => {
  const HOME = tempDir({ ".ssh/id_ed25519": generateKeyPair().privateKey.reveal(), ".ssh/id_rsa": text });
  const options = { env: { HOME }, stateDir: join(HOME, ".creel"), generate: true };
  const listed = [key.publicKey];
  expect(await loadLogin({ ...options, listed })).toMatchObject({ publicKey: key.publicKey, given: undefined });
  expect(readdirSync(HOME)).toEqual([".ssh"]);

  const made = await loadLogin({ ...options, listed: [generateKeyPair().publicKey] });
  const both = await loadLogin({ ...options, listed });
  expect(await heldKeys(both)).toEqual([key.publicKey, made.publicKey]);
  expect(both.materials[0].equals(made.materials[0])).toBe(true);
});
