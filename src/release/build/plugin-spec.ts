import type { Findings } from "../../openclaw/findings.ts";

/** The prefixes that npm itself fetches. OpenClaw's `git:owner/repo` is not npm's `git://`. */
const NPM_SOURCE = /^(https?:\/\/|git:\/\/|git\+(https?|ssh|file):|(file|github|gitlab|bitbucket|gist):)/i;

/** The spec to give the host's npm. A source that only OpenClaw's installer knows is refused, with what to write. */
export function npmSpec(written: string, findings: Findings): string | undefined {
  const spec = written.trim().replace(/^npm:/i, "");
  const cure = cureFor(spec);
  if (!cure) return spec;
  const problem = `Instances install plugins with npm, which cannot fetch ${JSON.stringify(written)}.`;
  findings.refuse({ file: "openclaw.plugins" }, `${problem} ${cure}`);
  return undefined;
}

function cureFor(spec: string): string | undefined {
  if (/\.zip$/i.test(spec)) return "Unpack it into the repository, and list its folder as ./name.";
  if (NPM_SOURCE.test(spec)) return undefined;
  const [, kind, rest = ""] = /^([a-z][a-z\d+-]*):(.*)$/is.exec(spec) ?? [];
  const write = (other: string) => `Write ${JSON.stringify(other)}`;
  switch (kind?.toLowerCase()) {
    case undefined:
      return /\.tar$/i.test(spec) ? `${write(localPath(spec))}, which ships the file in the release.` : undefined;
    case "clawhub":
      if (rest.startsWith("@openclaw/")) return `${write(rest)}, which is the same plugin on npm.`;
      return "List its npm package, or download it into the repository and list it as ./name.tgz.";
    case "npm-pack":
      return `${write(localPath(rest))}, which ships the file in the release.`;
    case "git":
    case "ssh":
      return "Clone and build it in the repository, and list its folder as ./name.";
    default:
      return "List an npm package as name@version, or a folder or tarball as ./name.";
  }
}

function localPath(path: string): string {
  return /^(\.\.?|~)?\//.test(path) ? path : `./${path}`;
}
