import { z } from "zod";
import { describeDamage } from "../../host/damage.ts";
import type { Manifest } from "../../host/release.ts";
import { type InstanceState, isRunning, releasesOf } from "../../model/instance.ts";
import { selectPools } from "../../model/select.ts";
import { deploy } from "../../operations/deploy.ts";
import { agreed } from "../../plan/step.ts";
import { buildRelease } from "../../release/build/release.ts";
import { buildReleases } from "../../release/pools.ts";
import { alone } from "./batch.ts";
import { digest } from "./definition.ts";
import type { Kind } from "./kind.ts";

export const rollout: Kind<{ pool?: string | undefined }> = {
  args: z.object({ pool: z.string().optional() }),
  identify: ({ config, args }) => args.pool ?? config.name,

  async goal({ config, args }) {
    const { releases } = await buildReleases({ config, build: buildRelease }, selectPools(config, args.pool));
    const byPool = (pick: (manifest: Manifest) => unknown) =>
      Object.fromEntries([...releases].map(([pool, { manifest }]) => [pool, pick(manifest)]));
    return {
      releases: byPool(({ id }) => id),
      openclaw: byPool(({ openclaw }) => openclaw),
      skills: byPool(skillDigests),
    };
  },

  apply: ({ definition, args }) =>
    alone(definition, "deploy", async (op) => {
      await deploy(op, agreed, args);
    }),

  read({ observation }, { properties }) {
    const releases = z.record(z.string(), z.string()).parse(properties.releases);
    const drift = observation.instances.flatMap((instance) => straying(instance, releases[instance.pool]) ?? []);
    return { outputs: {}, drift };
  },
};

/** One for each skill, so that a preview names the skills that changed. */
function skillDigests({ skills, files }: Manifest): Record<string, string> {
  const filesIn = (folder: string) => Object.entries(files).filter(([path]) => path.startsWith(`skills/${folder}/`));
  return Object.fromEntries(skills.map(({ name, folder }) => [name, digest(filesIn(folder))]));
}

function straying(instance: InstanceState, wanted: string | undefined): string | undefined {
  const release = releasesOf(instance).current?.release;
  if (wanted === undefined || release === undefined) return undefined;
  if (release !== wanted) return `${instance.name}: it is on release ${release}`;
  if (!isRunning(instance)) return undefined;
  const { record, current } = instance.host;
  if (record.pending) return `${instance.name}: a change is under way or was interrupted`;
  return current?.intact ? undefined : `${instance.name}: its release ${describeDamage(current)}`;
}
