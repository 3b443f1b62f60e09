import { join } from "node:path";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { up } from "../../src/operations/up.ts";
import { checkUserData, everyBootPart } from "../../src/release/user-data.ts";
import { fleet, load } from "../config/fixtures.ts";
import { hetznerFleet } from "../support/sim/emulated-fleet.ts";
import { sleep, wake } from "../support/sim/fleets.ts";
import { tempDir } from "../support/temp.ts";

async function faultIn(body, variables = {}) {
  const pool = `userData: ${JSON.stringify({ file: "init.yaml", variables })}`;
  const { config, dir } = await load(fleet(pool), { "init.yaml": `#cloud-config\n${body}` });
  return checkUserData(config, config.pools[0]).catch(({ message }) => message.replace(`${dir}/`, ""));
}

test.each([
  ["packages:\n\t- jq\n", "3  This line is indented with a tab"],
  ["packages: [jq\n", "2  Not valid YAML"],
  ["a: 1\r\nb: c: d\r\n", "3  Not valid YAML"],
  ["a: 1\n---\nb: 2\n", "3  Not valid YAML"],
  ["runcmd:\n  - *.sh\n", "3  A leading *"],
  ["runcmd:\n  - !Sub hello\n", "3  A leading !"],
  ["runcmd:\n  - ls\n  - echo done: yes\n", "4  YAML reads this command as a key"],
  ['a: "open\nb: 1\nc: 2\nd: 3\n', "2  Not valid YAML: Missing closing"],
  ["a: [echo, -]\nb: c: d\n", "3  Not valid YAML"],
  ["a: 1\nb:\tc\n", "3  cloud-init takes no tab"],
  ["- jq\n", "2  Expected keys with values"],
])("a #cloud-config of %j is refused at line %s", async (body, said) => {
  expect(await faultIn(body)).toContain(`init.yaml:${said}`);
});

test.each([
  "",
  "a: 1\na: 2\n",
  'a: |\n  make:\n  \tcc\nb: "\t" # \t\n',
  "runcmd:\n  - [curl, -o, -, x]\n  - [echo, -]\n",
  "packages: [\n  jq,\n]\n",
  "packages: [\njq,\ngit\n]\n",
  'runcmd:\n  - "echo one\n  two"\n',
  'a: "b"# comment\n',
  "a: &a { b: 1 }\nc: { <<: *a }\nd: !!binary aGk=\n",
  "runcmd:\n  - [echo, ${INSTANCE}, ${SERVER_IP}]\n  - echo ${HOME}\n",
])("%j passes, as it does with cloud-init", async (body) => {
  expect(await faultIn(body, { SERVER_IP: "auto" })).toBeUndefined();
});

test("the line is the file's, whatever the variables bring in, and the text is not quoted", async () => {
  const message = await faultIn("a: ${LIST}\nb: ${WORDS}\nc: 1\n", { LIST: "\n  - 1\n  - 2", WORDS: "private: words" });
  expect(message).toMatch(/^init\.yaml:3 /);
  expect(message).not.toContain("private");
});

test("only what is meant for every boot outlasts the first server", () => {
  const of = (text) => everyBootPart({ text, variables: { A: "a", SERVER_IP: "auto" } })?.text;
  expect(of("#!/bin/sh\nls")).toBeUndefined();
  expect(of("#cloud-config\nruncmd: [ls]")).toBeUndefined();
  expect(of("#cloud-boothook\nls")).toBe("#cloud-boothook\nls");
  expect(parse(of("#cloud-config\nruncmd: [&x ls]\nbootcmd:\n  - *x\n  - echo ${A} ${SERVER_IP}"))).toEqual({
    bootcmd: ["ls", "echo a ${SERVER_IP}"],
  });
});

test("a wake from hibernation does not run the user-data again", async () => {
  const dir = tempDir({ "init.yaml": "#cloud-config\nruncmd: [echo first]\nbootcmd: [echo always]\n" });
  const { run, accepted } = await hetznerFleet({ pools: { web: { userData: join(dir, "init.yaml") } } });
  for (const command of [up, sleep("web-1", "hibernate"), wake("web-1")]) await run(command);
  expect(accepted("POST /servers").map(({ body }) => body.user_data.match(/echo \w+|ed25519_private/g))).toEqual([
    ["ed25519_private", "echo first", "echo always"],
    ["ed25519_private", "echo always"],
  ]);
});
