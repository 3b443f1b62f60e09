import { Readable } from "node:stream";
import { buffer, text } from "node:stream/consumers";
import { z } from "zod";
import { forInstance } from "../../launcher/layout.ts";
import { freshStamp, STAMP_ROOT } from "../../launcher/stamp.ts";
import { CreelError } from "../../support/errors.ts";
import { measureStream } from "../../support/hash.ts";
import { parseJson } from "../../support/json.ts";
import { redact } from "../../support/secret.ts";
import { untar } from "../../support/untar.ts";
import { type Home, SCRATCH } from "../home.ts";
import type { Releases } from "../host.ts";
import { type Manifest, manifestSchema, matchesItsId, type Release, releaseFrom } from "../release.ts";
import { lines, type Script, sh } from "../shell.ts";
import { attempt, type ExecOptions, failure, output, stdoutOf } from "../ssh/exec.ts";
import type { ExecResult } from "../ssh/process.ts";
import type { RunOptions } from "../ssh/resident.ts";
import { adoptScript, readReplaced } from "../workspace.ts";
import { inTurn, packDelta } from "./delta.ts";
import { FINGERPRINT, fingerprintOf, manifestText, readManifest } from "./fingerprint.ts";
import { DISCARD_RUNTIMES, installRuntimes } from "./runtimes.ts";

/** Exit codes that no tool in these scripts uses. */
const DIFFERS = 90;
const MISSING = 91;

/** A smaller upload goes through the resident shell, as text. That spares a channel and two round trips. */
const SMALL_UPLOAD = 256 * 2 ** 10;

/** A request in the resident shell that must succeed first. `passed` is a command by which that shell knows. */
export interface Precondition {
  written: Promise<void>;
  passed: Script;
}

export function openReleases(home: Home, after?: Precondition): Releases {
  const inShell = async (script: Script, options: RunOptions) => {
    const sent = home.shell.run(lines([after?.passed ?? sh``, home.script(script)]), options);
    return (await Promise.all([after?.written, sent]))[1];
  };
  const onOwnChannel = async (script: Script, options: ExecOptions) => {
    await after?.written;
    return attempt(home.connection, home.script(script), options);
  };

  const missing = (id: string) =>
    new CreelError("release_missing", `${home.name} has no intact copy of release ${id}.`, {
      hint: "Run `creel deploy` from a working tree that builds it.",
    });

  /** An id becomes part of a path, so nothing else may pass for one. */
  const folder = (id: string) => {
    if (!manifestSchema.shape.id.safeParse(id).success) throw missing(id);
    return `releases/${id}`;
  };

  const withRelease = async (
    id: string,
    doing: string,
    script: Script,
    run: (script: Script) => Promise<ExecResult>,
  ) => {
    const outcome = await run(sh`[ -f ${folder(id)}/release.json ] || exit ${MISSING}; ${script}`);
    if (outcome.exitCode === MISSING) throw missing(id);
    if (outcome.exitCode !== 0) throw failure(home.name, `${doing} release ${id}`, outcome);
    return outcome.stdout;
  };

  const upload: Releases["upload"] = async (release, base, signal) => {
    const { manifest } = release;
    const packed = await packDelta(release, base);
    const script = (decode: Script) => uploadScript(manifest, folder(manifest.id), base && folder(base.id), decode);
    const outcome =
      packed.size <= SMALL_UPLOAD && base && sameRuntimes(base, manifest)
        ? await inShell(script(sh`base64 -d |`), { stdin: (await buffer(packed.read())).toString("base64"), signal })
        : await onOwnChannel(script(sh``), { stdin: Readable.from(inTurn(packed)), signal });
    if (outcome.exitCode === 0) return { bytesSent: packed.size };
    if (outcome.exitCode !== DIFFERS || !base) throw failure(home.name, `install release ${manifest.id}`, outcome);
    // The base was edited or removed after it was inspected.
    return { bytesSent: packed.size + (await upload(release, undefined, signal)).bytesSent };
  };

  return {
    upload,

    async download(id, signal): Promise<Release> {
      const script = sh`[ ! -d ${folder(id)} ] || exec tar -cz --hard-dereference --exclude=__pycache__ -C ${folder(id)} .`;
      const tar = output(home.connection, `send release ${id}`, home.script(script), signal);
      const files = await untar(tar, ({ path }) => path.replace(/^\.\//, "")).catch((error: unknown) => {
        // A host without the release sends nothing, which is no archive.
        throw error instanceof Error && "tarCode" in error ? missing(id) : error;
      });
      const stream = (path: string) => {
        const file = files.get(path);
        if (!file) throw missing(id);
        return file.stream();
      };
      const manifest = readManifest(home.name, await text(stream("release.json")));
      if (manifest?.id !== id || !matchesItsId(manifest)) throw missing(id);
      for (const [path, { sha256 }] of Object.entries(manifest.files)) {
        if ((await measureStream(stream(path))).sha256 !== sha256) throw missing(id);
      }
      return releaseFrom(manifest, stream);
    },

    async manifest(id, signal) {
      if (!manifestSchema.shape.id.safeParse(id).success) return undefined;
      const script = sh`cat ${folder(id)}/release.json 2>/dev/null || :`;
      const manifest = readManifest(home.name, await home.ask(`read release ${id}`, home.script(script), { signal }));
      return manifest && forInstance(manifest, home.name);
    },

    async validate(id, signal) {
      await home.learnSecrets(signal);
      const script = sh`${SCRATCH}; node ${folder(id)}/launcher/launch.ts validate "$scratch"`;
      const stdout = await withRelease(id, "validate", script, (whole) => onOwnChannel(whole, { signal }));
      const problems = z.array(z.string()).safeParse(parseJson(stdout)).data;
      if (!problems) throw failure(home.name, `validate release ${id}`, { exitCode: 0, stdout, stderr: "" });
      return problems.map(redact);
    },

    async activate(id, signal) {
      const script = sh`
        [ -L state/skills ] || ln -sT "$home/current/skills" state/skills 2> /dev/null || :
        trap '' HUP INT PIPE TERM
        ${adoptScript(folder(id))}
        ln -sfT ${folder(id)} tmp/current.$$
        mv -fT tmp/current.$$ current
        set -- ${STAMP_ROOT}/*
        printf %s "\${1##*/}"
        [ ! -d "$1" ] || exec mv -T "$1" ${freshStamp(id)}`;
      const printed = (await withRelease(id, "switch to", script, (whole) => inShell(whole, { signal }))).split("\n");
      home.formerStamp = printed.pop();
      return readReplaced(printed.at(-1));
    },

    async remove(ids, signal) {
      const unused = ids.map(folder).map((path) => sh`[ ! -e ${path} ] || [ current -ef ${path} ] || discard ${path}`);
      const script = lines([DISCARD, ...unused, DISCARD_RUNTIMES, SWEEP]);
      stdoutOf(home.name, "remove old releases", await inShell(script, { signal }));
    },
  };
}

/** Installing one takes minutes, which nothing else should wait for. */
function sameRuntimes(base: Manifest, { openclaw, npmPlugins }: Manifest): boolean {
  return base.openclaw === openclaw && npmPlugins.every((spec) => base.npmPlugins.includes(spec));
}

/** Moving comes first, so that an interruption leaves no half folder. It needs no room on a full disk. */
const DISCARD = sh`discard() { mv -T "$1" tmp/discarded.$$.\${1##*/}; }`;

/** Deletes what was discarded, and what killed scripts left behind. */
const SWEEP = sh`find tmp -mindepth 1 -maxdepth 1 \( -name 'discarded.*' -o -mmin +1440 \) -exec rm -rf {} +`;

/** Builds the release in a scratch folder, which takes its place only when it is whole. */
function uploadScript(manifest: Manifest, folder: string, base: string | undefined, decode: Script): Script {
  const wanted = fingerprintOf(manifest, manifestText(manifest));
  // Copies, since an edit to a hard link would reach both releases. The fingerprint catches a copy that failed.
  const copy = sh`(cd ${base ?? ""} && exec xargs -0r cp -P --parents --reflink=auto -t "$scratch/release" --) < "$scratch/kept" || :`;
  return sh`
    ${SCRATCH}
    ${FINGERPRINT}
    ${decode} tar -xzmf - --no-same-owner --no-same-permissions -C "$scratch"
    ${base ? copy : []}
    if [ "$(fingerprint "$scratch/release")" != ${wanted} ]; then
      echo "The files do not match the release's hashes." >&2
      exit ${DIFFERS}
    fi
    [ -d "$scratch/release/skills" ] || mkdir "$scratch/release/skills"
    ${installRuntimes(manifest.openclaw, manifest.npmPlugins)}
    trap '' HUP INT PIPE TERM
    if [ -e ${folder} ]; then
      [ "$(fingerprint ${folder})" != ${wanted} ] || exit 0
      # A skill may have saved data beside itself, and no backup holds a release.
      mv -T ${folder} "$(mktemp -d set-aside/release-${manifest.id}.XXXX)"
    fi
    mv -T "$scratch/release" ${folder}`;
}
