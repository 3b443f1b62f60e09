import { execFile, spawnSync } from "node:child_process";
import { appendFileSync, existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { stringify } from "yaml";
import { infraProject, install } from "../pulumi/project.ts";
import { runCli, skill } from "../support/cli.ts";
import { tempDir, writeFiles } from "../support/temp.ts";

const OFFLINE = { PULUMI_SKIP_UPDATE_CHECK: "true", PULUMI_DISABLE_AUTOMATIC_PLUGIN_ACQUISITION: "true" };

// The binary comes from neither npm nor Debian, so this suite alone may be skipped under CI.
const absent = spawnSync("pulumi", ["version"], { env: { ...process.env, ...OFFLINE } }).status !== 0;

test.skipIf(absent)("the real pulumi takes infra/ through its life, on a file backend", async () => {
  const { dir, env: credentials, config, sandbox, write, home } = await infraProject();
  install(dir);
  const env = {
    ...credentials,
    ...OFFLINE,
    HOME: process.env.HOME,
    PATH: `${dirname(process.execPath)}:${process.env.PATH}`,
    PULUMI_BACKEND_URL: `file://${tempDir()}`,
    PULUMI_CONFIG_PASSPHRASE: "for this test",
  };
  const pulumi = async (...args) =>
    (await promisify(execFile)("pulumi", [...args, "--non-interactive"], { cwd: dir, env, maxBuffer: 2 ** 26 })).stdout;
  const outputs = async () => JSON.parse(await pulumi("stack", "output", "--json"));
  const creel = (...args) => runCli(["-f", join(dir, "fleet.dev.yaml"), "--json", "--yes", ...args], { env });
  const status = async () => (await creel("status")).json.instances;

  // The test downloads nothing, so the step runs only after `pulumi plugin install resource command`.
  const withStep = JSON.parse(await pulumi("plugin", "ls", "--json")).some(({ name }) => name === "command");
  config["agents:postProvision"] = withStep ? 'touch "$HOME/provisioned"' : "";
  writeFiles(dir, { "Pulumi.dev.yaml": stringify({ config }) });
  await pulumi("stack", "init", "dev");

  await pulumi("preview");
  expect(sandbox.requests).toEqual([]);
  await pulumi("up", "--yes");
  const first = await outputs();
  expect(first).toMatchObject({ addresses: { "dev-support-1": "127.0.0.1" }, gatewayTokens: "[secret]" });
  expect(await status()).toMatchObject(Array(2).fill({ healthy: true, release: first.releases.support }));
  expect(existsSync(join(home("dev-support-1"), "../provisioned"))).toBe(withStep);
  await pulumi("preview", "--expect-no-changes");
  const state = await pulumi("stack", "export", "--show-secrets");
  for (const text of [sandbox.secret, "PRIVATE KEY"]) expect(state).not.toContain(text);

  appendFileSync(join(dir, "../skills/release-notes/SKILL.md"), "\nBe brief.\n");
  expect(await pulumi("preview", "--diff")).toMatch(/~ release-notes/);
  await pulumi("up", "--yes", "--skip-preview");
  const { support: second } = (await outputs()).releases;
  expect(second).not.toBe(first.releases.support);

  expect(await creel("server", "stop", "--server", "support-2")).toMatchObject({ code: 0 });
  await pulumi("up", "--yes", "--skip-preview", "--refresh");
  expect(await status()).toMatchObject(Array(2).fill({ healthy: true, release: second }));

  write(skill("release-notes", { needs: "no-such-program" }));
  await expect(pulumi("up", "--yes", "--skip-preview")).rejects.toMatchObject({
    stdout: expect.stringContaining("no-such-program"),
  });
  expect(await status()).toMatchObject(Array(2).fill({ healthy: true, release: second }));

  await pulumi("destroy", "--yes", "--skip-preview");
  expect(sandbox.state.servers).toEqual([]);
});
