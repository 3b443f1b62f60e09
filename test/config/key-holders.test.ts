import { generateHybridIdentity, generateIdentity, identityToRecipient } from "age-encryption";
import ssh2 from "ssh2";
import { expect, test } from "vitest";
import { parseFleet } from "../../src/config/load.ts";
import { parseAuthorizedLine, readAuthorized } from "../../src/host/authorized-keys.ts";
import { generateKeyPair } from "../../src/host/keys.ts";
import { tempDir } from "../support/temp.ts";

const { publicKey, privateKey } = generateKeyPair();
const identity = await generateIdentity();
const recipient = await identityToRecipient(identity);
const load = (settings, files = {}) =>
  parseFleet({ name: "acme", pools: { web: {} }, ...settings }, { dir: tempDir(files) });

test("sshKeys takes files of several keys and keys themselves, each once", () => {
  const others = [
    ["ecdsa", { bits: 256 }],
    ["rsa", { bits: 1024 }],
  ].map(([type, size]) => ssh2.utils.generateKeyPairSync(type, size).public.trim());
  const files = { "a.pub": Buffer.from(`\uFEFF${others.join("\r\n\r\n")}\r\n${publicKey}`, "utf16le") };
  expect(load({ sshKeys: [`${publicKey} ana at 'home'`, "a.pub"] }, files).sshKeys).toEqual([
    { key: publicKey, name: "ana-at-home" },
    ...others.map((key) => ({ key, name: "a.pub", file: expect.stringMatching(/a\.pub$/) })),
  ]);
});

test("backups takes a bucket, and both kinds of age key", async () => {
  const recipients = [recipient, await identityToRecipient(await generateHybridIdentity())];
  const backups = { url: "s3://acme/a//b/", endpoint: "https://S3.example.com/", recipients };
  expect(load({ backups }).backups).toMatchObject({
    bucket: { name: "acme", folders: ["a", "b"], endpoint: "https://s3.example.com", region: "us-east-1" },
    recipients,
  });
});

const inFile = (text) => [{ sshKeys: "a.pub" }, { "a.pub": text }];
const mistyped = recipient.replace(/.$/, (last) => (last === "q" ? "p" : "q"));

test.each([
  ["does not exist", { sshKeys: ["b.pub"] }],
  ["is a folder", { sshKeys: ["."] }],
  ["holds no key", ...inFile("# nobody\n")],
  ["holds a private key", ...inFile(privateKey.reveal())],
  ["holds a private key", { sshKeys: [privateKey.reveal()] }],
  ["mistyped or cut off", { sshKeys: [publicKey.slice(0, -4)] }],
  ["Line 2 of", ...inFile(`${publicKey}\nfrom="192.0.2.1" ${publicKey}\n`)],
  ["ssh-keygen -i", ...inFile("---- BEGIN SSH2 PUBLIC KEY ----\nAAAA\n")],
  ["This is a secret key", { backups: { recipients: [identity] } }],
  ["mistyped, cut off", { backups: { recipients: [mistyped] } }],
  ["starts with age1", { backups: { recipients: [publicKey] } }],
  ["belongs under endpoint", { backups: { url: "https://s3.example.com/acme" } }],
  ["Expected a bucket", { backups: { url: "s3://acme/../other" } }],
  ["no credentials", { backups: { url: "s3://acme", endpoint: "https://id:hunter22@s3.example.com" } }],
  ["Remove dir or url", { backups: { url: "s3://acme", dir: "backups" } }],
  ["needs a bucket", { backups: { endpoint: "https://s3.example.com" } }],
  ["must never reach an instance", { secrets: { A: { env: "CREEL_S3_SECRET_ACCESS_KEY" } } }],
])("says %j, and repeats no secret", (words, settings, files = {}) => {
  expect(() => load(settings, files)).toThrow(words);
  for (const secret of [identity, "hunter22", privateKey.reveal().split("\n")[2]])
    expect(() => load(settings, files)).not.toThrow(secret);
});

test("authorized_keys is read with its options, and only from the login's own output", () => {
  expect(parseAuthorizedLine(`restrict,from="192.0.2.1" ${publicKey} creel-managed ana\r`)).toEqual({
    key: publicKey,
    name: "ana",
    managed: true,
  });
  expect(readAuthorized(`authorized: # ${publicKey}\nservice:running\nauthorized:${publicKey}\n`)).toEqual([]);
});
