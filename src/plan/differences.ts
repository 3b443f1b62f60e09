import { posix } from "node:path";
import { type Manifest, shippedHashes } from "../host/release.ts";
import { list } from "../support/words.ts";

/** What changes for one instance between two releases, in a few words. */
export function differences(from: Manifest, to: Manifest): string[] {
  const named = (verb: string, names: string[]) => names.length > 0 && `${verb} ${list(names, 4)}`;
  const [had, has] = [contents(from), contents(to)];
  const config = ({ files, config = "openclaw.json" }: Manifest) => files[config]?.sha256;
  const plugins = (manifest: Manifest) => [below(manifest, "plugins/"), ...manifest.npmPlugins].join();
  const notes = [
    from.openclaw !== to.openclaw && `OpenClaw ${from.openclaw} → ${to.openclaw}`,
    named(
      "adds",
      [...has.keys()].filter((name) => !had.has(name)),
    ),
    named(
      "changes",
      [...has.keys()].filter((name) => had.has(name) && had.get(name) !== has.get(name)),
    ),
    named(
      "removes",
      [...had.keys()].filter((name) => !has.has(name)),
    ),
    config(from) !== config(to) && "changes the config",
    plugins(from) !== plugins(to) && "changes plugins",
    from.timezone !== to.timezone && "changes the time zone",
    JSON.stringify(from.smoke) !== JSON.stringify(to.smoke) && "changes smoke tests",
  ];
  return notes.filter((note) => note !== false);
}

/** Most instances of a pool share one manifest. */
const known = new WeakMap<Manifest, Map<string, string>>();

/** A value for each skill and shipped workspace file, which changes when its content does. */
function contents(manifest: Manifest): Map<string, string> {
  const found = known.get(manifest) ?? readContents(manifest);
  known.set(manifest, found);
  return found;
}

function readContents(manifest: Manifest): Map<string, string> {
  const skills = manifest.skills.map(
    ({ name, folder }) => [name, below(manifest, posix.join(manifest.skillsFolder ?? "skills", folder, "/"))] as const,
  );
  return new Map([...skills, ...shippedHashes(manifest)]);
}

function below({ files }: Manifest, folder: string): string {
  const inside = Object.entries(files).filter(([path]) => path.startsWith(folder));
  return JSON.stringify(inside.map(([path, file]) => [path.slice(folder.length), file.sha256, file.executable]));
}
