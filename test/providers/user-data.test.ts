import { expect, test } from "vitest";
import { parse } from "yaml";
import { generateKeyPair } from "../../src/host/keys.ts";
import { buildUserData } from "../../src/providers/user-data.ts";

const first = { loginKey: `${generateKeyPair().publicKey} me: #1`, bootKey: generateKeyPair() };
const build = (text, variables = {}, options = {}) =>
  buildUserData({ ...first, userData: { text, variables } }, options);

function parts(message) {
  const [, boundary] = /^Content-Type: multipart\/mixed; boundary="(.+)"/.exec(message);
  return message
    .split(`\n--${boundary}`)
    .slice(1, -1)
    .map((part) => {
      const [, headers, body] = /^\n(.*?)\n\n(.*)$/s.exec(part);
      return { headers, body: headers.includes("base64") ? Buffer.from(body, "base64").toString() : body };
    });
}

test("installs the one-time host key and the login key, and turns passwords off", () => {
  const text = buildUserData(first);
  expect(text).toMatch(/^#cloud-config\n/);
  expect(parse(text)).toMatchObject({
    ssh_keys: { ed25519_private: first.bootKey.privateKey.reveal(), ed25519_public: first.bootKey.publicKey },
    ssh_authorized_keys: [first.loginKey],
    ssh_pwauth: false,
  });
  expect(build(" \n")).toBe(text);
});

test.each([
  ["#cloud-config\npackages: [jq]\n", "text/cloud-config"],
  ["#!/bin/sh\necho hello\n\n--creel\n", "text/x-shellscript"],
  ["#cloud-config-archive\n[]", "text/cloud-config-archive"],
])("adds %j as a part that cannot replace ours", (text, type) => {
  const [ours, theirs, ...more] = parts(build(text));
  expect([ours.body, theirs.body, more]).toEqual([buildUserData(first), text, []]);
  expect(theirs.headers).toContain(`Content-Type: ${type};`);
  expect(theirs.headers).toContain("Merge-Type: list(append)+dict(no_replace");
});

test("fills variables once and literally, and leaves the shell's own alone", () => {
  const filled = build("#!/bin/sh\n${A} ${B} ${HOME} ${constructor} $A", { A: "$& ${B}", B: "" });
  expect(parts(filled)[1].body).toBe("#!/bin/sh\n$& ${B}  ${HOME} ${constructor} $A");
});

test("leaves variables to a provider that fills them", () => {
  expect(parts(build("#!/bin/sh\n${A}", { A: "1" }, { providerFills: true }))[1].body).toBe("#!/bin/sh\n${A}");
});

test.each([true, false])(
  "carries non-ASCII text encoded, and so already filled (provider fills: %s)",
  (providerFills) => {
    const message = build("#!/bin/sh\necho ${CITY}", { CITY: "東京" }, { providerFills });
    expect(message).toMatch(/^\p{ASCII}*$/u);
    expect(parts(message)[1].body).toBe("#!/bin/sh\necho 東京");
  },
);

test.each([
  ["packages: [jq]", {}, "does not say what it is"],
  ["#!/bin/sh\n${SERVER_IP}", { SERVER_IP: "auto" }, "cannot be filled on this provider"],
  [`#!/bin/sh\n${"x".repeat(32 * 1024)}`, {}, "the provider takes 32768"],
])("refuses user-data that would not work (%#)", (text, variables, words) => {
  const refusal = expect.objectContaining({ exitCode: 2, message: expect.stringContaining(words) });
  expect(() => build(text, variables)).toThrow(refusal);
});
