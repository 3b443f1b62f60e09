import { readFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Operation } from "../../context/operation.ts";
import type { Manifest } from "../../host/release.ts";
import type { AskSecret } from "../../host/ssh/passphrases.ts";
import { SUMMARY_FILE, SUMMARY_FORMAT, type Summary } from "../../launcher/archive-format.ts";
import { installedPackages } from "../../launcher/plugin-packages.ts";
import { PERSONA_FILES } from "../../launcher/workspace-files.ts";
import type { Instance } from "../../model/instance.ts";
import { adoptConfig } from "../../openclaw/config-adopted.ts";
import { show } from "../../openclaw/findings.ts";
import { adoptState, type Incoming } from "../../operations/adopt.ts";
import type { Consent } from "../../plan/step.ts";
import { usageError } from "../../support/errors.ts";
import { FileTree } from "../../support/file-tree.ts";
import { list } from "../../support/words.ts";
import { readOnHost } from "../workspace.ts";
import type { Source } from "./folder-source.ts";
import { gather, mainWorkspace, strayLinks } from "./gather.ts";
import { COPY } from "./gather-folders.ts";
import { gatherSkills } from "./gather-skills.ts";
import { type Additions, type PoolSettings, planAdditions, writeAdditions } from "./repository.ts";
import { openSource } from "./source.ts";

export interface Adopted {
  instance: string;
  pool: string;
  source: string;
  /** Where the instance's earlier state is, on its host. */
  setAside: string;
  files: string[];
  /** What to add to the pool in `fleet.yaml`. */
  settings: PoolSettings;
  warnings: string[];
}

interface Prepared extends Incoming {
  instance: Instance;
  workspace: string;
  additions: Additions;
}

/** Gives an instance the state of an existing OpenClaw, and the repository that OpenClaw's config and persona. */
export async function adopt(
  op: Operation,
  consent: Consent,
  request: { source: string; server: string; askSecret?: AskSecret | undefined },
): Promise<Adopted> {
  await using tree = await FileTree.create(join(tmpdir(), "creel-adopt-"));
  await using source = await openSource(op, request.source, tree, request.askSecret);
  await source.assertStopped();
  const { incoming, setAside } = await adoptState(op, consent, request.server, (instance, manifest) => {
    if ("launcher/import.ts" in manifest.files) return prepare(op, instance, manifest, source, tree);
    const message = `${instance.name} runs release ${manifest.id}, which an earlier Creel built and which cannot adopt.`;
    throw usageError("release_too_old", message, "Run `creel deploy` first.");
  });

  // The files come last, so that no deploy can give the bot's token to an instance whose adoption failed.
  const { instance, workspace, additions, warnings } = incoming;
  const files = await writeAdditions(additions, (name) => readOnHost(op, instance, `state/${workspace}/${name}`));
  return {
    instance: instance.name,
    pool: instance.pool.name,
    source: source.name,
    setAside,
    files: files.map((file) => show({ file })),
    settings: additions.settings,
    warnings,
  };
}

async function prepare(
  op: Operation,
  instance: Instance,
  manifest: Manifest,
  source: Source,
  tree: FileTree,
): Promise<Prepared> {
  op.report("step", instance.name, `reading ${source.name}`);
  const gathered = await gather(source, tree);
  const { openclaw, folders } = gathered;
  const { config, secrets, warnings } = await adoptConfig(gathered.config, gathered.envFiles, gathered.read);
  // A migration needs the source's agents and channels. The first start replaces this file with the release's config.
  await tree.write(`${COPY}/openclaw.json`, JSON.stringify(config));
  const workspace = mainWorkspace(config, tree);
  const shipped = manifest.skills.map(({ folder }) => folder);
  warnings.push(...(await gatherSkills(source, tree, workspace, shipped)), ...strayLinks(tree, folders));

  const persona = new Map<string, string>();
  for (const name of PERSONA_FILES) {
    const text = await readFile(tree.locate(`${COPY}/${workspace}/${name}`), "utf8").catch(() => undefined);
    if (text !== undefined) persona.set(name, text);
  }
  const plugins = installedPackages(tree.locate(COPY)).filter((name) => /^@openclaw\/[\w.-]+$/.test(name));
  const additions = await planAdditions(op, instance, { config, secrets, persona, plugins });

  const migrate = openclaw !== manifest.openclaw;
  const summary: Summary = { format: SUMMARY_FORMAT, platform: source.platform, adopted: { folders, migrate } };
  await tree.write(`${COPY}/${SUMMARY_FILE}`, JSON.stringify(summary));
  await tree.write(
    "adopted/manifest.json",
    JSON.stringify({ assets: [{ kind: "state", sourcePath: source.state[0], archivePath: COPY }] }),
  );
  return {
    instance,
    workspace,
    additions,
    source: source.name,
    openclaw,
    alongside: describe(additions),
    warnings: [...source.warnings, ...new Set(gathered.warnings), ...warnings, ...additions.warnings],
    async open() {
      // A service may have started it again while the person read the plan.
      await source.assertStopped();
      return tree.pack("adopted");
    },
  };
}

function describe({ config, persona, env }: Additions): Incoming["alongside"] {
  const change = (action: string, file: string, reason: string) => ({ action, target: show({ file }), reason });
  return [
    change("create-file", config.file, "its config, without secrets"),
    ...persona.values().map((file) => change("create-file", file, "its persona")),
    ...(env.variables.size > 0 ? [change("add-to-file", env.file, list([...env.variables.keys()]))] : []),
  ];
}
