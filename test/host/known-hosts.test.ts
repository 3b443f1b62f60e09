import { createHmac } from "node:crypto";
import { expect, test } from "vitest";
import { knownKeys } from "../../src/host/ssh/known-hosts.ts";

const [A, B] = ["ssh-ed25519 AAAA", "ssh-rsa BBBB"];
const salt = Buffer.alloc(20, 7);
const hashed = (name) => `|1|${salt.toString("base64")}|${createHmac("sha1", salt).update(name).digest("base64")}`;

test.each([
  ["a name, with a comment", `box.test ${A} ana@laptop`, 22, [A]],
  ["several names and keys, CRLF and tabs", `a.test,box.test\t${A}\r\n  BOX.test ${B}\r\n`, 22, [A, B]],
  ["a longer name", `box.test.other ${A}\nmybox.test ${B}`, 22, []],
  ["a dot, which is no wildcard", `b.x.test ${A}`, 22, []],
  ["a port", `[box.test]:2222 ${A}\nbox.test ${B}\n[box.test]:222 ${B}`, 2222, [A]],
  ["a hashed name", `${hashed("box.test")} ${A}\n${hashed("other.test")} ${B}`, 22, [A]],
  ["a hashed name and port", `${hashed("[box.test]:2222")} ${A}`, 2222, [A]],
  ["wildcards", `*.test ${A}\nb?x.test ${B}`, 22, [A, B]],
  ["a negation", `*.test,!box.test ${A}\n!other.test ${B}`, 22, []],
  ["a revoked key, wherever it stands", `box.test ${A}\nbox.test ${B}\n@revoked * ${A}`, 22, [B]],
  ["an authority, which is no host key", `@cert-authority box.test ${A}`, 22, []],
  ["comments and broken lines", `#x,box.test ${A}\nbox.test ssh-rsa\n|1| ${A}\n( ${A}`, 22, []],
])("known_hosts with %s", (_, text, port, expected) => {
  expect(knownKeys(text, { address: "Box.test", port })).toEqual(expected);
});
