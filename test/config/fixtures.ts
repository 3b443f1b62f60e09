import { join } from "node:path";
import { expect } from "vitest";
import { loadFleet } from "../../src/config/load.ts";
import { tempDir } from "../support/temp.ts";

export async function load(yaml, files = {}, processEnv = {}) {
  const dir = tempDir({ "fleet.yaml": yaml, ...files });
  return { dir, ...(await loadFleet(join(dir, "fleet.yaml"), processEnv)) };
}

/** The message of the usage error that the file must cause, with its folder left out. */
export async function refusal(yaml, files = {}) {
  const dir = tempDir({ "fleet.yaml": yaml, ...files });
  const error = await loadFleet(join(dir, "fleet.yaml"), {}).catch((thrown) => thrown);
  expect(error).toMatchObject({ name: "CreelError", exitCode: 2 });
  return error.message.replaceAll(`${dir}/`, "");
}

/** A fleet file with one pool, `a`, and more top-level lines after it. */
export const fleet = (pool = "", more = "") => `name: acme\npools:\n  a: { ${pool} }\n${more}\n`;

export const sshFleet = (hosts, more = "") => fleet(`hosts: [${hosts}]${more}`, "provider: { type: ssh }");
