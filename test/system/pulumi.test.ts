import { execFile } from "node:child_process";
import { appendFileSync, existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { stringify } from "yaml";
import { infraProject, install, ROOT } from "../pulumi/project.ts";
import { runCli, skill } from "../support/cli.ts";
import { lacks } from "../support/requires.ts";
import { tempDir, writeFiles } from "../support/temp.ts";

const OFFLINE = { PULUMI_SKIP_UPDATE_CHECK: "true", PULUMI_DISABLE_AUTOMATIC_PLUGIN_ACQUISITION: "true" };

/** A folder for PATH, where the engine looks for plugins first. */
function pluginFolder() {
  const dir = tempDir();
  const programs = {
    "pulumi-language-nodejs": `node "${ROOT}/test/pulumi/plugins.ts" language`,
    "pulumi-resource-command": `node "${ROOT}/test/pulumi/plugins.ts" command`,
    "pulumi-resource-pulumi-nodejs": `node "${ROOT}/node_modules/@pulumi/pulumi/cmd/dynamic-provider"`,
  };
  for (const [name, command] of Object.entries(programs)) {
    writeFileSync(join(dir, name), `#!/bin/sh\nexec ${command} "$@"\n`, { mode: 0o755 });
  }
  return dir;
}

function allTextIn(dir) {
  const files = readdirSync(dir, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  return files.map(({ parentPath, name }) => readFileSync(join(parentPath, name), "utf8")).join("\n");
}

test.skipIf(lacks("pulumi"))("Pulumi's engine takes infra/ through its life, on a file backend", async () => {
  const { dir, env: credentials, config, sandbox, write, home } = await infraProject();
  install(dir);
  const backend = tempDir();
  const env = {
    ...credentials,
    ...OFFLINE,
    HOME: tempDir(),
    USER: "tester",
    PATH: [pluginFolder(), dirname(process.execPath), process.env.PATH].join(":"),
    NODE_COMPILE_CACHE: tempDir(),
    PULUMI_BACKEND_URL: `file://${backend}`,
    PULUMI_CONFIG_PASSPHRASE: "for this test",
  };
  const pulumi = (...args) =>
    promisify(execFile)("pulumi", ["--non-interactive", ...args], { cwd: dir, env, maxBuffer: 2 ** 26 }).then(
      ({ stdout }) => stdout,
      ({ message, stdout }) => Promise.reject(new Error(message + stdout)),
    );
  const apply = (command) => pulumi(command, "--yes", "--skip-preview");
  const outputs = async () => JSON.parse(await pulumi("stack", "output", "--json"));
  const creel = (...args) => runCli(["-f", join(dir, "fleet.dev.yaml"), "--json", "--yes", ...args], { env });
  const status = async () => (await creel("status")).json.instances;

  writeFiles(dir, { "Pulumi.dev.yaml": stringify({ config }) });
  await pulumi("stack", "init", "dev");
  await pulumi("config", "set", "--secret", "postProvision", "echo marker-of-step | tee ~/provisioned | tr - _");
  await pulumi("config", "set", "--secret", "--path", "fleet.pools.support.setup[0]", "true marker-of-setup");

  await apply("up");
  const first = await outputs();
  expect(first).toMatchObject({ addresses: { "dev-support-1": "127.0.0.1" }, gatewayTokens: "[secret]" });
  expect(await status()).toMatchObject(Array(2).fill({ healthy: true, release: first.releases.support }));
  expect(existsSync(join(home("dev-support-1"), "../provisioned"))).toBe(true);
  const revealed = await pulumi("stack", "export", "--show-secrets");
  for (const text of ["marker-of-step", "marker_of_step", "marker-of-setup"]) expect(revealed).toContain(text);
  for (const text of [sandbox.secret, "PRIVATE KEY"]) expect(revealed).not.toContain(text);
  const [token] = Object.values(JSON.parse(await pulumi("stack", "output", "gatewayTokens", "-j", "--show-secrets")));

  // A refresh finds a stopped server, and the preview names both that and a changed skill.
  expect(await creel("server", "stop", "--server", "support-2")).toMatchObject({ code: 0 });
  await apply("refresh");
  appendFileSync(join(dir, "../skills/release-notes/SKILL.md"), "\nBe brief.\n");
  const requests = sandbox.requests.length;
  const preview = await pulumi("preview", "--diff");
  expect(sandbox.requests).toHaveLength(requests);
  expect(preview).toMatch(/~ release-notes/);
  expect(preview).toMatch(/drift.*dev-support-2: /s);
  expect(preview).not.toContain("marker");
  await apply("up");
  const { support: second } = (await outputs()).releases;
  expect(second).not.toBe(first.releases.support);
  expect(await status()).toMatchObject(Array(2).fill({ healthy: true, release: second }));
  await pulumi("preview", "--expect-no-changes");

  // A failed rollout fails the update, and leaves both the fleet and the state on the release before it.
  write(skill("release-notes", { needs: "no-such-program" }));
  await expect(apply("up")).rejects.toThrow(/no-such-program/);
  expect(await status()).toMatchObject(Array(2).fill({ healthy: true, release: second }));
  const { resources } = JSON.parse(await pulumi("stack", "export")).deployment;
  expect(resources.find(({ type }) => type.endsWith(":Rollout")).outputs.releases).toEqual({ support: second });

  await apply("destroy");
  expect(sandbox.state.servers).toEqual([]);

  // The backend has kept every state that the stack was ever in.
  const history = allTextIn(backend);
  expect(history).toContain("dev-support-2");
  expect(history.match(new RegExp(`marker.of.\\w+|${token}`, "g"))).toBeNull();
});
