import { DEFAULT_PROVIDER, typesWith } from "../../providers/descriptors.ts";
import { DEFAULT_OPENCLAW_VERSION } from "../build.ts";
import { toName } from "../names.ts";
import { assistantFiles } from "./assistant.ts";
import { type Choices, secretsOf, variablesOf } from "./choices.ts";

/** Leaves room in a host name for the pool's and the instance's. */
const LONGEST_FLEET_NAME = 30;

/** A valid fleet name that resembles a folder's name. */
export function fleetNameFrom(folder: string): string {
  return toName(toName(folder).slice(0, LONGEST_FLEET_NAME)) || "fleet";
}

/** What `creel init` writes, by path. A model or a channel makes the fleet an assistant. */
export function starterFiles(name: string, choices: Choices = {}): Record<string, string> {
  const variables = variablesOf(choices).map(({ name, help }) => `# ${help}\n${name}=\n`);
  return {
    "fleet.yaml": fleetFile(name, choices),
    ...(isAssistant(choices) && assistantFiles(choices)),
    "skills/hello/SKILL.md": HELLO_SKILL,
    ".gitignore": ".creel/\n.env\nnode_modules/\n",
    ...(variables.length > 0 && { ".env": variables.join("\n") }),
  };
}

function isAssistant({ model, channel }: Choices): boolean {
  return model !== undefined || channel !== undefined;
}

function fleetFile(name: string, choices: Choices): string {
  const { model, channel, provider } = choices;
  const assistant = isAssistant(choices);
  const secrets = secretsOf(choices).map(({ name }) => `  ${name}: { env: ${name} }`);
  const lines = [
    "# yaml-language-server: $schema=.creel/fleet.schema.json",
    // An editor would read a bare 2026 or null as something other than text.
    `name: ${/^(\d|(null|true|false)$)/.test(name) ? `"${name}"` : name}`,
    "",
    `# The sandbox runs real agents on this machine, with no account. For real servers: ${typesWith("bought").join(", ")} or ${typesWith("listed").join(", ")}.`,
    `provider: { type: ${(provider ?? DEFAULT_PROVIDER).type} }`,
    "",
    assistant && [
      '# What the assistant means by "at nine".',
      `timezone: ${new Intl.DateTimeFormat().resolvedOptions().timeZone ?? "UTC"}`,
      "",
    ],
    "openclaw:",
    `  version: ${DEFAULT_OPENCLAW_VERSION}`,
    `  ${assistant ? "" : "# "}config: ./openclaw.json   # your models and channels, merged over Creel's safe defaults`,
    channel?.plugin !== undefined && `  plugins: ["${channel.plugin}@${DEFAULT_OPENCLAW_VERSION}"]`,
    "",
    assistant
      ? ["# Change the persona or a skill, then run `creel deploy`.", "workspace: ./workspace"]
      : "# Change a skill, then run `creel deploy`.",
    "skills: ./skills",
    "",
    "# Values stay out of this file. Put them in .env beside it, or in the environment.",
    secrets.length > 0 ? ["secrets:", ...secrets] : ["# secrets:", "#   OPENAI_API_KEY: { env: OPENAI_API_KEY }"],
    "",
    "# A release that fails one of these checks is rolled back.",
    "smoke:",
    "  - skill: hello",
    model !== undefined && "  - prompt: Reply with the word ready.",
    // A channel with no token is linked by hand, after the first `up`.
    channel !== undefined && Object.keys(channel.secrets).length > 0 && `  - channel: ${channel.name}`,
    "",
    "pools:",
    "  main:",
    provider?.servers === "listed"
      ? "    hosts: [root@server.invalid]   # your own machines, as user@address"
      : "    instances: 1   # a count, or names such as [sales, finance]",
  ];
  return `${lines
    .flat()
    .filter((line) => line !== false)
    .join("\n")}\n`;
}

const HELLO_SKILL = `---
name: hello
description: Introduce yourself when someone says hello or asks what you can do.
---

# Hello

Greet the person in their own language. Say in one sentence what you can help with, then ask what they need.
`;
