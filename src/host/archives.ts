import { randomUUID } from "node:crypto";
import { Readable } from "node:stream";
import { z } from "zod";
import { SECOND } from "../support/clock.ts";
import { CreelError, usageError } from "../support/errors.ts";
import { parseJson } from "../support/json.ts";
import { redact } from "../support/secret.ts";
import { type Home, SCRATCH } from "./home.ts";
import type { Archives, LeftOut, Service } from "./host.ts";
import { sh } from "./shell.ts";
import { output } from "./ssh/exec.ts";

const LAUNCHER = sh`node current/launcher/launch.ts`;

const leftOutSchema = z.array(z.object({ what: z.string().max(10_000), why: z.string().max(1000) })).max(100);

/** Such a launcher prints nothing, and its archive is OpenClaw's own. */
const EARLIER_LAUNCHER: LeftOut = {
  what: "the packages of plugins that no release declares, skills installed with --global, and *.tmp files",
  why: "an earlier Creel built this release. After `creel deploy`, backups hold them",
};

export function openArchives(home: Home, service: Service): Archives {
  const existing = async (name: string, signal: AbortSignal) => {
    const file = fileOf(name);
    if (await home.exec("list its archives", sh`[ ! -f ${file} ] || echo found`, { signal })) return file;
    throw new CreelError("archive_missing", `${home.name} has no archive named ${name}.`, {
      hint: "Restore a backup or a snapshot instead.",
    });
  };

  return {
    async create(name, signal) {
      const script = sh`
        ${SCRATCH}
        ${LAUNCHER} archive "$scratch" "$scratch/new.tar.gz"
        sync "$scratch/new.tar.gz"
        mv -fT "$scratch/new.tar.gz" ${fileOf(name)}
        sync archives`;
      await home.learnSecrets(signal);
      const printed = await home.exec("archive its state", script, { signal });
      return { leftOut: leftOutSchema.safeParse(parseJson(redact(printed))).data ?? [EARLIER_LAUNCHER] };
    },

    async read(name, signal) {
      const script = home.script(sh`exec cat ${await existing(name, signal)}`);
      return Readable.from(output(home.connection, `send archive ${name}`, script, signal), { objectMode: false });
    },

    async write(name, content, signal) {
      // To the host, a cut transfer looks like a short file. Only this side knows that it was whole.
      const [draft, file] = [`tmp/${randomUUID()}`, fileOf(name)];
      const doing = `receive archive ${name}`;
      await home.exec(doing, sh`cat > ${draft} || { rm -f ${draft}; exit 1; }`, { stdin: content, signal });
      await home.exec(doing, sh`sync ${draft}; mv -fT ${draft} ${file}`, { signal });
    },

    async restore(name, signal) {
      const file = await existing(name, signal);
      if ((await service.status(signal)) === "running") {
        throw new CreelError("service_running", `The gateway on ${home.name} is running, so its state is in use.`, {
          hint: "Stop the gateway before restoring an archive.",
        });
      }
      // When an earlier try ended between the two moves, there is no state, and the last copy set aside is the one.
      const script = sh`
        ${SCRATCH}
        warnings=$(${LAUNCHER} unpack "$scratch" "$home"/${file})
        sync -f "$scratch"
        aside=$home/set-aside/${name} n=0
        for copy in "$aside".*; do
          number=\${copy#"$aside".}
          case $number in "" | 0* | *[!0-9]*) ;; *) [ "$number" -le $n ] || n=$number ;; esac
        done
        [ -e state ] || [ $n -gt 0 ] || mkdir state
        trap '' HUP INT PIPE TERM
        if [ -e state ]; then n=$((n + 1)); mv -T state "$aside.$n"; fi
        mv -T "$scratch/state" state
        sync . set-aside
        printf '%s\n%s' "$warnings" "$aside.$n"`;
      await home.learnSecrets(signal);
      const [warnings, ...path] = (await home.exec(`restore archive ${name}`, script, { signal })).split("\n");
      return { setAside: path.join("\n"), warnings: z.array(z.string()).safeParse(parseJson(warnings)).data ?? [] };
    },

    async remove(name, signal) {
      await home.exec(`remove archive ${name}`, sh`rm -f ${fileOf(name)}`, { signal });
    },

    async listSetAside(signal) {
      // A move or a copy keeps a folder's modification time, so only its change time says when it came here.
      const script = sh`date +%s.%N; [ ! -d set-aside ] || find set-aside -mindepth 1 -maxdepth 1 -type d -printf '%C@ %f/'`;
      const listing = await home.exec("list set-aside/", script, { signal });
      const now = Number.parseFloat(listing);
      return [...listing.slice(listing.indexOf("\n") + 1).matchAll(/([\d.]+) ([^/]+)\//gy)].map(
        ([, at, name = ""]) => ({
          name,
          age: (now - Number(at)) * SECOND,
        }),
      );
    },

    async removeSetAside(name, signal) {
      // It leaves set-aside/ first, so that a half-deleted copy never passes for a whole one.
      const script = sh`
        ${SCRATCH}
        mv -T set-aside/${name} "$scratch/old"
        chmod -R u+rwX "$scratch" 2>/dev/null || :
        rm -rf "$scratch/old"`;
      await home.exec(`remove set-aside/${name}`, script, { signal });
    },
  };
}

function fileOf(name: string): string {
  if (/^\w[\w.:+-]{0,199}$/.test(name)) return `archives/${name}.tar.gz`;
  const hint = "Use up to 200 letters, digits, dots and dashes.";
  throw usageError("bad_archive_name", `${JSON.stringify(name)} cannot name an archive.`, hint);
}
