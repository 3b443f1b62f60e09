// Seeded properties of the readers that are written by hand. Shell quoting and fleet.yaml as a whole have their own.
import { createHmac } from "node:crypto";
import { Readable } from "node:stream";
import fc from "fast-check";
import { expect, test } from "vitest";
import { stringify } from "yaml";
import { parseEnvFile } from "../src/config/env-file.ts";
import { NAME, toName } from "../src/config/names.ts";
import { deploy } from "../src/config/schema/deploy.ts";
import { host } from "../src/config/schema/host.ts";
import { controller } from "../src/config/schema/listener.ts";
import { amount, duration, share } from "../src/config/schema/values.ts";
import { bearerToken } from "../src/controller/http/auth.ts";
import { formatKey, keyFromLabel, keyToLabel } from "../src/host/keys.ts";
import { knownKeys } from "../src/host/ssh/known-hosts.ts";
import { readRegistry } from "../src/host/system/registry.ts";
import { freshStamp, stampedRelease } from "../src/launcher/stamp.ts";
import { encodeMarks, marksOf } from "../src/model/labels.ts";
import { referencedName, variablesIn } from "../src/openclaw/config-secrets.ts";
import { Findings } from "../src/openclaw/findings.ts";
import { parseSkillFile } from "../src/openclaw/skill-file.ts";
import { conversationOf } from "../src/openclaw/traffic.ts";
import { eventsOf } from "../src/plugin/events.ts";
import { retryAfter } from "../src/providers/http/reply.ts";
import { buildUserData } from "../src/providers/user-data.ts";
import { readUserData } from "../src/sandbox/local/user-data.ts";
import { DAY, HOUR, MINUTE, SECOND } from "../src/support/clock.ts";
import { Secret } from "../src/support/secret.ts";
import { decodeText } from "../src/support/text.ts";

const holds = (name, inputs, check) =>
  test(name, () =>
    fc.assert(
      fc.asyncProperty(...inputs, async (...values) => void (await check(...values))),
      { seed: 1, numRuns: 300 },
    ),
  );

const from = (characters, minLength = 1) => fc.string({ unit: fc.constantFrom(...characters), minLength });
const prose = fc.string({ unit: "grapheme", minLength: 1 });
const word = fc.stringMatching(/^[a-z][a-z0-9]{0,11}$/);
const variable = fc.stringMatching(/^[A-Z][A-Z0-9_]{0,11}$/);
const release = fc.stringMatching(/^[0-9a-f]{12}$/);
const port = fc.integer({ min: 1, max: 65_535 });
const space = fc.constantFrom("", " ", "  ");
const bracketed = (address) => (address.includes(":") ? `[${address}]` : address);

const UNITS = { ms: 1, s: SECOND, Seconds: SECOND, m: MINUTE, mins: MINUTE, H: HOUR, hours: HOUR, d: DAY };
const term = fc.tuple(fc.nat(999), space, fc.constantFrom(...Object.keys(UNITS)), space);

holds("a duration is the sum of its terms", [fc.array(term, { minLength: 1 })], (terms) => {
  expect(duration.parse(terms.flat().join(""))).toBe(
    terms.reduce((sum, [size, , unit]) => sum + size * UNITS[unit], 0),
  );
});

holds("a duration with anything left over is refused", [term, from("0.,-+/x")], (parts, rest) => {
  expect(duration.safeParse(parts.join("") + rest).success).toBe(false);
});

holds("a share and a batch take exactly the percentages up to 100", [fc.nat(1200), space], (tenths, gap) => {
  const [percent, valid] = [tenths / 10, tenths > 0 && tenths <= 1000];
  expect(share.safeParse(`${percent}${gap}%`).data).toBe(valid ? percent / 100 : undefined);
  expect(deploy.safeParse({ batch: `${percent}${gap}%` }).data?.batch).toEqual(valid ? { percent } : undefined);
});

holds("a quoted amount is its number, and a grouped one is refused", [fc.integer({ min: 1000, max: 999_999 })], (n) => {
  expect(amount.parse(String(n / 100))).toBe(n / 100);
  for (const locale of ["en", "de", "fr"]) expect(amount.safeParse(n.toLocaleString(locale)).success).toBe(false);
});

holds(
  "a host is read as it is written",
  [word, fc.oneof(fc.ipV4(), fc.ipV6(), fc.domain()), port],
  (user, address, port) => {
    expect(host.parse(`${user}@${bracketed(address)}:${port}`)).toMatchObject({ user, address, port });
    expect(host.parse(`${user}@${address}`)).toMatchObject({ user, address, port: 22 });
  },
);

holds("a listener is read as it is written", [fc.oneof(fc.ipV4(), fc.ipV6()), port], (host, port) => {
  expect(controller.parse({ listen: `${bracketed(host)}:${port}` }).listen).toEqual({ host, port });
});

holds("a suggested name is empty or valid, and suggests itself", [prose], (text) => {
  const name = toName(text);
  expect([name === "" || NAME.test(name), toName(name)]).toEqual([true, name]);
});

holds(
  "a .env value survives no quotes, single quotes, `export` and a comment",
  [variable, from("a=$\\#/é"), from('a \n"\\#=$'), fc.constantFrom("", "export "), space],
  (name, bare, quoted, prefix, gap) => {
    const read = (value) => parseEnvFile(`# note\n${prefix}${name}${gap}=${value} # note\nz=1`, ".env");
    expect(read(bare)).toEqual({ values: { [name]: bare, z: "1" }, problems: [] });
    expect(read(`'${quoted}'`)).toEqual({ values: { [name]: quoted, z: "1" }, problems: [] });
  },
);

holds(
  "text is the same however it was saved",
  [fc.array(prose, { minLength: 1 }), fc.constantFrom("\n", "\r\n", "\r"), fc.boolean()],
  (lines, end, marked) => {
    const [text, clean] = [end, "\n"].map((ending) => `name: ${lines.join(ending)}`);
    const utf16 = Buffer.from(`\uFEFF${text}`, "utf16le");
    const saved = [Buffer.from(marked ? `\uFEFF${text}` : text), utf16, Buffer.from(utf16).swap16()];
    for (const bytes of saved) expect(decodeText(bytes, "a")).toBe(clean);
  },
);

holds("any bytes are text, or are refused for their encoding", [fc.uint8Array()], async (bytes) => {
  const read = await Promise.try(decodeText, bytes, "a").catch(({ code }) => code);
  expect(read).toMatch(/^[^\0\r\uFFFD]*$/);
});

holds(
  "a skill's name and variables are read from YAML and from JSON",
  [word, prose, fc.array(variable), fc.boolean()],
  (name, about, env, json) => {
    const metadata = { openclaw: { requires: { env } } };
    const tail = json ? `metadata: ${JSON.stringify(metadata)}\n` : stringify({ metadata });
    const findings = new Findings();
    const skill = parseSkillFile(
      `---\n${stringify({ name, description: `Does ${about}` })}${tail}---\n`,
      "s/SKILL.md",
      findings,
    );
    findings.assertNoProblems();
    expect(skill).toMatchObject({ name, requiredEnv: env });
  },
);

holds(
  "no frontmatter crashes the reader",
  [from(["name:", "description:", "metadata:", "openclaw:", "requires:", ..." \n\n*&[]{}'\"#-|>a"])],
  (head) => {
    expect(parseSkillFile(`---\n${head}\n---\n`, "s/SKILL.md", new Findings()).name).not.toBe("");
  },
);

holds("a config's variables are found among any other text", [fc.array(fc.tuple(from("a{} "), variable))], (parts) => {
  expect(variablesIn(parts.map(([text, name]) => `${text}\${${name}}`).join(""))).toEqual(
    parts.map(([, name]) => name),
  );
  for (const [text, name] of parts)
    expect([`\${${name}}`, `a${text}\${${name}}`].map(referencedName)).toEqual([name, undefined]);
});

holds(
  "known_hosts gives a key to its own host and port alone",
  [fc.domain(), port, fc.boolean()],
  (address, port, hashed) => {
    const name = port === 22 ? address : `[${address}]:${port}`;
    const hosts = hashed ? `|1|c2FsdA==|${createHmac("sha1", "salt").update(name).digest("base64")}` : `other,${name}`;
    const line = `${hosts} ssh-ed25519 KEY a comment\n`;
    expect(knownKeys(line, { address, port })).toEqual(["ssh-ed25519 KEY"]);
    expect(knownKeys(line, { address: address.replace(".", "x"), port })).toEqual([]);
    expect(knownKeys(line, { address, port: port + 1 })).toEqual([]);
    expect(knownKeys(`${line}@revoked * ssh-ed25519 KEY`, { address, port })).toEqual([]);
    expect(knownKeys(`*,!${name} ssh-ed25519 KEY`, { address, port })).toEqual([]);
  },
);

holds(
  "any host key survives its label",
  [fc.uint8Array({ minLength: 32, maxLength: 32 }), fc.nat(32)],
  (bytes, zeros) => {
    const key = formatKey(Buffer.concat([Buffer.from("\0\0\0\x0bssh-ed25519\0\0\0\x20"), bytes.fill(0, 0, zeros)]));
    expect(keyFromLabel(keyToLabel(key))).toBe(key);
  },
);

holds("a release survives its label and its stamp", [release, fc.maxSafeNat()], (release, at) => {
  const labels = encodeMarks({ release: { release, at } });
  expect(marksOf({ labels }).release).toEqual({ release, at });
  expect(stampedRelease(freshStamp(release).split("/").at(-1))).toBe(release);
});

holds("a registry gets its own token and no other host's", [word, word, release], (name, path, token) => {
  const read = (scope) =>
    readRegistry(`; note\nregistry = "https://${name}.test/${path}"\n//${scope}/:_authToken=${token}`);
  expect(read(`${name}.test`).authorization.reveal()).toBe(`Bearer ${token}`);
  expect(read(`x${name}.test`)).toEqual({ url: `https://${name}.test/${path}/`, authorization: undefined });
});

holds("Retry-After is seconds or a date, and never negative", [fc.nat(86_400), fc.string()], (seconds, noise) => {
  const wait = (value) => retryAfter({ headers: { "retry-after": value } }, DAY);
  expect([`${seconds}`, new Date(DAY + seconds * SECOND).toUTCString()].map(wait)).toEqual([
    seconds * SECOND,
    seconds * SECOND,
  ]);
  expect(wait(noise) ?? 0).toBeGreaterThanOrEqual(0);
});

holds(
  "a bearer token is one word after the scheme",
  [fc.mixedCase(fc.constant("bearer")), from("a=_-.")],
  (scheme, token) => {
    expect([`${scheme} ${token}`, `${scheme} ${token} x`, token].map(bearerToken)).toEqual([
      token,
      undefined,
      undefined,
    ]);
  },
);

holds(
  "a request's conversation follows its user, and no body crashes the reader",
  [prose, fc.uint8Array()],
  (user, noise) => {
    const of = (body) => conversationOf({ path: "/v1/chat/completions", headers: {}, body: Buffer.from(body) });
    expect([of(JSON.stringify({ user })), of(noise)]).toEqual([`user ${user}`, undefined]);
  },
);

holds(
  "server-sent events are the same wherever the stream is cut",
  [fc.array(prose), fc.integer({ min: 1, max: 9 })],
  async (texts, size) => {
    const events = texts.map((text, id) => ({ id: String(id), data: JSON.stringify(text) }));
    const bytes = Buffer.from(events.map(({ id, data }) => `id: ${id}\ndata: ${data}\n\n`).join(""));
    const chunks = Array.from({ length: Math.ceil(bytes.length / size) }, (_, n) =>
      bytes.subarray(n * size, (n + 1) * size),
    );
    expect(await Array.fromAsync(eventsOf(Readable.from(chunks, { objectMode: false })))).toEqual(events);
  },
);

holds("a user's script and its variables survive the user-data", [fc.array(prose), word], (lines, value) => {
  const script = (filled) =>
    `#!/bin/sh\necho ${filled}\n${lines.map((line) => `# ${line.replaceAll("$", "")}\n`).join("")}`;
  const bootKey = { privateKey: new Secret("the boot key"), publicKey: "its public half" };
  const userData = buildUserData({
    loginKey: "key",
    bootKey,
    userData: { text: script("${V}"), variables: { V: value } },
  });
  const read = readUserData({ userData, variables: {}, sshKeys: [] });
  expect(read.scripts.map((text) => text.trim())).toEqual([script(value).trim()]);
});
