import type { Command } from "commander";
import { loadFleet } from "../../config/load.ts";
import { configWarnings } from "../../plan/config-warnings.ts";
import { buildRelease } from "../../release/build/release.ts";
import { buildReleases } from "../../release/pools.ts";
import { count } from "../../support/words.ts";
import type { Cli } from "../cli.ts";
import { showWarnings } from "../show.ts";
import { table } from "../style.ts";

export function define(command: Command, cli: Cli): void {
  command
    .description("Check fleet.yaml, the skills and the OpenClaw config. It needs no credentials and no network.")
    .action(async () => {
      const { config } = await loadFleet(cli.flags.file, cli.io.env);
      const { releases, ...built } = await buildReleases({ config, build: buildRelease }, config.pools);
      const warnings = [...built.warnings, ...configWarnings(config)];
      const pools = config.pools.map(({ name, instances }) => {
        const manifest = releases.get(name)?.manifest;
        return { name, instances, release: manifest?.id, skills: manifest?.skills.map((skill) => skill.name) ?? [] };
      });
      cli.print({ valid: true, fleet: config.name, pools, warnings }, (paint) => [
        `${cli.flags.file} is valid.`,
        ...table(
          pools.map(({ name, instances, release, skills }) => [
            `  ${name}`,
            count(instances.length, "instance"),
            count(skills.length, "skill"),
            `release ${release}`,
          ]),
        ),
        ...showWarnings(warnings, paint),
      ]);
    });
}
