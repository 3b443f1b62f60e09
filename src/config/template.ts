import { DEFAULT_OPENCLAW_VERSION } from "./build.ts";
import { toName } from "./names.ts";

/** Leaves room in a host name for the pool's and the instance's. */
const LONGEST_FLEET_NAME = 30;

/** A valid fleet name that resembles a folder's name. */
export function fleetNameFrom(folder: string): string {
  return toName(toName(folder).slice(0, LONGEST_FLEET_NAME)) || "fleet";
}

/** What `creel init` writes, by path. */
export function starterFiles(name: string): Record<string, string> {
  return { "fleet.yaml": fleetFile(name), "skills/hello/SKILL.md": HELLO_SKILL, ".gitignore": ".creel/\n.env\n" };
}

function fleetFile(name: string): string {
  // An editor would read a bare 2026 or null as something other than text.
  const quoted = /^(\d|(null|true|false)$)/.test(name) ? `"${name}"` : name;
  return `# yaml-language-server: $schema=.creel/fleet.schema.json
name: ${quoted}

# The sandbox runs real agents on this machine, with no account. For real servers: hetzner, raksmart or ssh.
provider: { type: sandbox }

openclaw:
  version: ${DEFAULT_OPENCLAW_VERSION}
  # config: ./openclaw.json   # your models and channels, merged over Creel's safe defaults

# Change a skill, then run \`creel deploy\`.
skills: ./skills

# Values stay out of this file. Put them in .env beside it, or in the environment.
# secrets:
#   OPENAI_API_KEY: { env: OPENAI_API_KEY }

# A release that fails one of these checks is rolled back.
smoke:
  - skill: hello

pools:
  main:
    instances: 1   # a count, or names such as [sales, finance]
`;
}

const HELLO_SKILL = `---
name: hello
description: Introduce yourself when someone says hello or asks what you can do.
---

# Hello

Greet the person in their own language. Say in one sentence what you can help with, then ask what they need.
`;
