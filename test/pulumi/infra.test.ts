import { existsSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { pulumiStack } from "./engine.ts";
import { infraProject } from "./project.ts";

test("infra/ brings up its example stack, runs its step on each server and exports addresses", {
  timeout: 600_000,
}, async () => {
  const project = await infraProject();
  const stack = await pulumiStack(project);
  const config = {
    "agents:fleet": JSON.stringify(project.config["agents:fleet"]),
    "agents:postProvision": 'touch "$HOME/it\'s provisioned"',
  };
  let runs = 0;
  // Node runs a module once for each URL.
  const program = async () => ({ ...(await import(`../../infra/index.ts?run=${++runs}`)) });

  expect((await stack.preview(program, config)).steps).toMatchObject({
    "Server fleet-support-2": "create",
    "Command post-provision-support-2": "create",
  });
  const { outputs } = await stack.up(program, config);
  expect(await outputs.addresses.promise()).toEqual({ "dev-support-1": "127.0.0.1", "dev-support-2": "127.0.0.1" });
  for (const name of ["dev-support-1", "dev-support-2"]) {
    expect(existsSync(join(project.home(name), "../it's provisioned"))).toBe(true);
  }
  expect((await stack.preview(program, config)).steps).toEqual({});
});
