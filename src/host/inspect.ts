import { z } from "zod";
import { forInstance, openclawFolder, pluginFolder } from "../launcher/layout.ts";
import { limitsSchema } from "../openclaw/wire/usage.ts";
import { LIMITS_FILE, LIMITS_FORMAT } from "../plugin/spend.ts";
import { SECOND } from "../support/clock.ts";
import { assertFormat, CreelError } from "../support/errors.ts";
import { parseJson } from "../support/json.ts";
import { PRINT_AUTHORIZED, readAuthorized } from "./authorized-keys.ts";
import { unreadable } from "./faults.ts";
import { HOME_FORMAT, type Home } from "./home.ts";
import type { GatewayProcess, HostState } from "./host.ts";
import { EMPTY_RECORD, type HostRecord, RECORD_FORMAT, recordSchema } from "./record.ts";
import { type Manifest, matchesItsId } from "./release.ts";
import { FINGERPRINT, fingerprintOf, formatOf, readManifest } from "./releases/fingerprint.ts";
import { serviceStatus } from "./service.ts";
import { sh } from "./shell.ts";
import { readWorkspaceState, WORKSPACE_SURVEY } from "./workspace.ts";

const launchedSchema = z.object({
  runtime: z.string(),
  exposure: z.object({ address: z.string(), trustedProxies: z.array(z.string()) }).optional(),
});

const DISK = sh`stat -f -c 'disk:%b %f %a' .`;

/** The launcher writes launched.json at each start. A process's state is that of its main thread. */
const PROCESS = sh`
if [ -f launched.json ]; then
  pid=$(sed -n 's/^{"pid":\([0-9]*\),.*/\1/p' launched.json) || :
  echo "process:$(stat -c %Y launched.json) $(date +%s) $(grep -s ^State: "/proc/\${pid:-0}/status")"
fi`;

/** Prints lines of `key:value`, where the key of a file's line is its path. */
const SURVEY = sh`
${FINGERPRINT}
${DISK}
for file in creel-format setup record.json secrets.json; do
  [ ! -e $file ] || [ -r $file ] || printf 'unreadable:%s\nuser:%s\nhome:%s\n' $file "$(id -un)" "$PWD"
done
grep -saH '' creel-format setup record.json launched.json secrets.json ${LIMITS_FILE} current/release.json || :
printf 'release:%s\n' releases/*/release.json
printf 'runtime:%s\n' "\${CREEL_RUNTIMES:-runtimes}"/*
${PROCESS}
${WORKSPACE_SURVEY}
printf fingerprint:
fingerprint current`;

export function inspect(home: Home, signal: AbortSignal): Promise<HostState> {
  const state = readState(home, signal);
  home.inspection = state.then(
    () => {},
    () => {},
  );
  return state;
}

async function readState(home: Home, signal: AbortSignal): Promise<HostState> {
  const { platform, name } = home;
  const survey = platform.asGatewayUser(sh`
    if [ -f ${platform.home}/creel-format ]; then cd ${platform.home}; ${SURVEY}; else ${DISK}; fi`);
  const script = sh`
    ${platform.asLogin(PRINT_AUTHORIZED)}
    printf service:
    ${platform.status}
    if ${platform.hasGatewayUser}; then ${survey}; else ${DISK}; fi`;
  const { secretWrites } = home;
  const output = await home.ask("report its state", script, { signal, secretOutput: true });
  const facts = readFacts(output);
  const linesOf = (key: string) => facts.get(key)?.trimEnd().split("\n") ?? [];

  const [files, [user = ""], [path = ""]] = [linesOf("unreadable"), linesOf("user"), linesOf("home")];
  if (files.length > 0) throw unreadable(name, files, user, path);
  const secrets = home.adoptSecrets(facts.get("secrets.json"), secretWrites);
  assertFormat(`Creel's folder on ${name}`, Number(facts.get("creel-format")) || 0, HOME_FORMAT);
  const service = serviceStatus(name, facts.get("service"));
  const launched = launchedSchema.safeParse(parseJson(facts.get("launched.json"))).data;
  const { manifest, fingerprint } = readCurrent(name, facts.get("current/release.json") ?? "");
  const missing = manifest ? missingRuntimes(manifest, facts.get("runtime")) : [];
  return {
    setup: facts.get("setup")?.trim(),
    record: readRecord(name, facts.get("record.json")),
    current: manifest && {
      manifest: forInstance(manifest, name),
      intact: facts.get("fingerprint")?.trim() === fingerprint && missing.length === 0,
      ...(missing.length > 0 && { missing }),
    },
    releases: facts.get("release")?.match(/(?<=^releases\/)[0-9a-f]{12}(?=\/)/gm) ?? [],
    service,
    launched: launched && service === "running" ? { exposure: undefined, ...launched } : undefined,
    process: service === "running" ? readProcess(facts.get("process")) : undefined,
    secrets,
    modelLimits: readLimits(facts.get(LIMITS_FILE)),
    workspace: readWorkspaceState(facts),
    logins: { inUse: home.connection.loginKey, keys: readAuthorized(output) },
    diskUsedPercent: percentUsed(facts.get("disk") ?? ""),
  };
}

export function readProcess(line = ""): GatewayProcess | undefined {
  const [, started, now, state] = /^(\d+) (\d+) (?:State:\s*(\w))?/.exec(line) ?? [];
  if (started === undefined) return undefined;
  const startedAt = Number(started) * SECOND;
  return {
    startedAt,
    age: Number(now) * SECOND - startedAt,
    busy: state === undefined || state === "R" || state === "D",
  };
}

/** Sandbox servers keep their runtimes in a cache, which a person may clear. */
function missingRuntimes({ openclaw, npmPlugins }: Manifest, runtimes = ""): string[] {
  const needed = [
    { name: `OpenClaw ${openclaw}`, folder: openclawFolder(openclaw) },
    ...npmPlugins.map((spec) => ({ name: `the plugin ${spec}`, folder: pluginFolder(spec) })),
  ];
  return needed.filter(({ folder }) => !runtimes.includes(`/${folder}\n`)).map(({ name }) => name);
}

let lastCurrent: { text: string; manifest?: Manifest | undefined; fingerprint?: string | undefined } = { text: "" };

/** A whole pool sends the same manifest, which is read and hashed once. */
function readCurrent(name: string, text: string): typeof lastCurrent {
  if (text !== lastCurrent.text) {
    const manifest = readManifest(name, text);
    lastCurrent = {
      text,
      manifest,
      fingerprint: manifest && matchesItsId(manifest) ? fingerprintOf(manifest, text) : "none can match",
    };
  }
  return lastCurrent;
}

function readFacts(text: string): Map<string, string> {
  const facts = new Map<string, string>();
  for (const line of text.split("\n")) {
    const key = line.slice(0, Math.max(0, line.indexOf(":")));
    facts.set(key, `${facts.get(key) ?? ""}${line.slice(key.length + 1)}\n`);
  }
  return facts;
}

function readRecord(name: string, text: string | undefined): HostRecord {
  if (text === undefined) return EMPTY_RECORD;
  const json = parseJson(text);
  assertFormat(`record.json on ${name}`, formatOf(json), RECORD_FORMAT);
  const record = recordSchema.safeParse(json).data;
  if (record) return record;
  throw new CreelError("record_damaged", `record.json on ${name} is damaged.`, {
    hint: `Remove it with \`creel exec ${name} -- sh -c 'rm "$CREEL_HOME/record.json"'\`, then run \`creel up\`.`,
  });
}

/** The agent can write any format there, and must not be able to stop Creel with that. The file is only ever replaced. */
function readLimits(text: string | undefined): HostState["modelLimits"] {
  const json = parseJson(text);
  return formatOf(json) === LIMITS_FORMAT ? limitsSchema.safeParse(json).data : undefined;
}

/** As `df` counts it: blocks that only root may use are neither used nor free. */
function percentUsed(blocks: string): number {
  const [total = 0, free = 0, available = 0] = blocks.split(/\s/).map(Number);
  return Math.ceil((100 * (total - free)) / (total - free + available)) || 0;
}
