import { chmodSync, copyFileSync, existsSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { create } from "tar";
import { describe, expect, test } from "vitest";
import { parse } from "yaml";
import { packagePath } from "../../src/support/package.ts";
import { CREEL, runCli, skill, testFleet } from "../support/cli.ts";
import { runWorkflow } from "../support/github.ts";
import { run } from "../support/nspawn/run.ts";
import { lacks } from "../support/requires.ts";
import { tempDir, writeFiles } from "../support/temp.ts";

const WORKFLOW = ".github/workflows/deploy-acme.yml";
const FOLDER = "ops/our $(agents)";

/** A package that npm installs with no registry, and whose `creel` is this checkout's. */
async function creelTarball() {
  const dir = tempDir({
    "package/package.json": JSON.stringify({ name: "creel", version: "0.0.0", type: "module", bin: "creel.js" }),
    "package/creel.js": `#!/usr/bin/env node\nawait import(${JSON.stringify(pathToFileURL(CREEL))});\n`,
  });
  chmodSync(join(dir, "package/creel.js"), 0o755);
  await create({ cwd: dir, file: join(dir, "creel.tgz"), gzip: true }, ["package"]);
  return join(dir, "creel.tgz");
}

async function repository(files = {}) {
  const dir = tempDir(files);
  const git = (...args) =>
    run(["git", "-C", dir, "-c", "user.name=Test", "-c", "user.email=test@example.com", ...args]);
  await git("init", "--quiet");
  async function cleanCheckout() {
    await git("add", "--all");
    await git("commit", "--quiet", "--allow-empty", "--no-gpg-sign", "--message=Change");
    const clone = tempDir();
    await git("clone", "--quiet", ".", clone);
    return clone;
  }
  return { dir, cleanCheckout };
}

describe.skipIf(lacks("git", "bash", "npm"))("the deploy workflow", () => {
  test("plans, deploys and rolls back a fleet in a subfolder, from clean checkouts", async () => {
    const fleet = await testFleet({ pools: { web: { instances: 1 } }, smoke: [{ skill: "greet" }] });
    await fleet.ok("up");
    const release = async () => (await fleet.ok("status")).instances[0].release;
    const first = await release();

    const { dir, cleanCheckout } = await repository();
    const folder = join(dir, FOLDER);
    writeFiles(folder, skill("greet", { body: "Do it better." }));
    copyFileSync(fleet.file, join(folder, "fleet.yaml"));
    expect((await runCli(["-f", join(folder, "fleet.yaml"), "init", "--github"])).code).toBe(0);
    const vars = { CREEL_PACKAGE: await creelTarball() };
    const happen = async (event, more = {}) => {
      const checkout = await cleanCheckout();
      expect(existsSync(join(checkout, FOLDER, ".creel"))).toBe(false);
      const changed = [`${FOLDER}/skills/greet/SKILL.md`];
      return runWorkflow(checkout, WORKFLOW, { event, changed, vars, secrets: fleet.env, ...more });
    };

    expect(await happen("push", { changed: ["README.md"] })).toEqual({});
    expect(await happen("push", { branch: "draft" })).toEqual({});
    const fromFork = await happen("pull_request", { fork: true });
    expect(fromFork).toEqual({ validate: expect.objectContaining({ code: 0, outcome: "done" }) });
    expect(Object.keys(fromFork.validate.env)).toEqual(["CREEL_FLEET", "CREEL_PACKAGE"]);
    const summary = expect.stringMatching(/deploy +acme-web-1/);
    expect(await happen("pull_request")).toEqual({
      plan: expect.objectContaining({ code: 0, summary }),
      preview: expect.objectContaining({ code: 0, summary: expect.stringContaining("creel chat acme-preview-pr-7") }),
    });
    expect((await fleet.ok("chat", "pr-7", "Hello")).instance).toBe("acme-preview-pr-7");
    expect(await happen("pull_request", { action: "closed" })).toEqual({
      preview: expect.objectContaining({ code: 0 }),
    });
    expect((await fleet.ok("preview", "list")).previews).toEqual([]);
    expect((await happen("push", { secrets: {} })).deploy).toMatchObject({ code: 0, outcome: "skipped" });
    expect((await happen("push", { secrets: {}, vars: {} })).deploy).toMatchObject({ code: 0, outcome: "skipped" });
    expect((await happen("push", { vars: {} })).deploy).toMatchObject({ code: 2, outcome: "failed" });
    const { deploy: halfSet } = await happen("push", { secrets: { ...fleet.env, CREEL_SSH_KEY: "" } });
    expect(halfSet).toMatchObject({ outcome: "failed", log: expect.stringContaining("CREEL_SSH_KEY") });
    expect(await release()).toBe(first);

    const { deploy: good } = await happen("push");
    expect(good, good.log).toMatchObject({ code: 0, outcome: "done", summary: expect.stringContaining(": deployed") });
    const second = await release();
    expect(second).not.toBe(first);

    writeFiles(folder, skill("greet", { needs: "no-such-program" }));
    const { deploy: bad } = await happen("push");
    expect(bad, bad.log).toMatchObject({ code: 3, outcome: "rolled-back" });
    expect(bad.summary).toContain("no-such-program");
    expect(readFileSync(join(bad.uploaded, "report.md"), "utf8")).toBe(bad.summary);
    expect(await release()).toBe(second);
    expect(good.log + bad.log + bad.summary).not.toContain(fleet.env.RAKSMART_API_SECRET);

    writeFiles(folder, { "skills/greet/SKILL.md": "No front matter." });
    expect((await happen("push", { secrets: {} })).deploy).toMatchObject({ code: 2, outcome: "failed" });
  });

  test("stays green in Creel's own repository, which has no credentials", async () => {
    const checkout = tempDir();
    for (const name of [".github", "bin", "node_modules", "fleet.yaml", "skills"]) {
      symlinkSync(packagePath(name), join(checkout, name));
    }
    const skipped = expect.objectContaining({ code: 0, outcome: "skipped" });
    for (const [event, jobs] of Object.entries({
      push: { deploy: skipped },
      pull_request: { plan: skipped, preview: skipped },
    })) {
      expect(await runWorkflow(checkout, ".github/workflows/deploy.yml", { event, changed: ["fleet.yaml"] })).toEqual(
        jobs,
      );
    }
  });

  test("is written with a new fleet, names no package on a registry, and never over an edited one", async () => {
    const { dir } = await repository();
    const init = async () => (await runCli(["-f", join(dir, "acme/fleet.yaml"), "init", "--github", "--json"])).json;
    expect((await init()).files).toHaveLength(5);
    const { env, on, permissions } = parse(readFileSync(join(dir, WORKFLOW), "utf8"));
    expect(env).toEqual({
      CREEL_FLEET: "acme/fleet.yaml",
      CREEL_PACKAGE: "${{ vars.CREEL_PACKAGE }}",
    });
    expect(on.push.paths).toEqual(
      expect.arrayContaining(["acme/fleet.yaml", "acme/skills/**", "acme/workspace/**", WORKFLOW]),
    );
    expect(permissions).toEqual({ contents: "read" });

    writeFileSync(join(dir, WORKFLOW), "# Mine\n");
    expect(await init()).toMatchObject({ files: [], kept: { length: 2 } });
    expect(readFileSync(join(dir, WORKFLOW), "utf8")).toBe("# Mine\n");
  });
});
