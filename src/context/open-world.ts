import { hostname, userInfo } from "node:os";
import { relative } from "node:path";
import type { Env, FleetConfig } from "../config/types.ts";
import { sshConnector } from "../host/connect.ts";
import type { Connect } from "../host/host.ts";
import { heldKeys, keyFolder, type Login, loadLogin } from "../host/login.ts";
import type { AskSecret } from "../host/ssh/passphrases.ts";
import { readOpenClawConfig } from "../openclaw/config.ts";
import { descriptorOf } from "../providers/descriptors.ts";
import { openProvider } from "../providers/open.ts";
import { buildRelease } from "../release/build/release.ts";
import { pruneReports, writeReport } from "../release/report.ts";
import { openStore } from "../store/open.ts";
import { ensureStateDir } from "../store/state-dir.ts";
import type { Store } from "../store/store.ts";
import type { Vault } from "../store/vault.ts";
import { systemClock } from "../support/clock.ts";
import { messageOf } from "../support/errors.ts";
import { Connections } from "./connections.ts";
import type { Request } from "./operation.ts";
import type { World } from "./world.ts";

export interface Source {
  config: FleetConfig;
  env: Env;
}

/** Who is acting, for the history and for locks. */
export function actorFrom({ CREEL_ACTOR, GITHUB_ACTOR, GITHUB_RUN_ID, USER, LOGNAME }: Env): string {
  if (CREEL_ACTOR) return CREEL_ACTOR;
  if (GITHUB_ACTOR && GITHUB_RUN_ID) return `${GITHUB_ACTOR} in GitHub Actions run ${GITHUB_RUN_ID}`;
  return `${USER ?? LOGNAME ?? loginName()}@${hostname()}`;
}

function loginName(): string {
  try {
    return userInfo().username;
  } catch {
    // A container often runs as a user that has no name.
    return `uid ${process.getuid?.()}`;
  }
}

/** Connects a fleet to the real world. Disposing of it closes every connection, and leaves the fleet running. */
export async function openWorld(
  { config, env }: Source,
  { signal, onProgress, askSecret }: Pick<Request, "signal" | "onProgress"> & { askSecret?: AskSecret | undefined },
  /** A store that outlives this world. By default it opens its own. */
  shared?: Store,
): Promise<World & AsyncDisposable> {
  const { name: fleet, stateDir } = config;
  const clock = systemClock;
  const notify = (text: string) => onProgress({ type: "warning", target: fleet, text });
  await using parts = new AsyncDisposableStack();
  await ensureStateDir(stateDir);
  const store = shared ?? parts.use(await openStore({ fleet, stateDir, databaseUrl: env.CREEL_DATABASE_URL }));
  const provider = parts.use(await openProvider({ config, env, clock, signal, notify }));

  // A key is made only for a fleet with no servers yet. For one that has some, a new key would open none of them.
  const findLogin = async (): Promise<Login> => {
    const servers = await provider.servers(signal);
    const generate = provider.lifecycle !== undefined && servers.length === 0;
    const hosts = servers.flatMap(({ ssh }) => ssh ?? []);
    const listed = config.sshKeys.map(({ key }) => key);
    const found = await loadLogin({ env, stateDir: keyFolder(config), generate, listed, hosts, askSecret });
    const isLocal = descriptorOf(config.provider).servers === "local";
    if (generate && found.origin === "file" && !isLocal && listed.length === 0) {
      const folder = relative(process.cwd(), stateDir);
      notify(
        `Only the key in ${folder}/id_ed25519 can sign in to the servers and read the backups. Keep a copy: other machines need it as CREEL_SSH_KEY.`,
      );
    }
    return found;
  };
  let finding: Promise<Login> | undefined;
  const login = () => {
    finding ??= findLogin().catch((error: unknown) => {
      finding = undefined;
      throw error;
    });
    return finding;
  };
  // There is one connector, because its hosts share their jump hosts' connections.
  let connector: Connect | undefined;
  const connect: Connect = async (...target) => {
    const found = await login();
    connector ??= sshConnector({ login: found, clock });
    return connector(...target);
  };
  const connections = parts.use(new Connections({ connect, provider, clock }));

  // A vault remembers what it has listed, so it is kept for as long as its keys stay the same.
  let kept: { found: Login | undefined; vault: Vault } | undefined;
  const vault = async () => {
    const { openFleetVault } = await import("./open-vault.ts");
    const found = await login().catch(() => undefined);
    if (!kept || kept.found !== found)
      kept = { found, vault: await openFleetVault(config, env, found?.materials ?? []) };
    return kept.vault;
  };
  const opened = parts.move();
  return {
    config,
    env,
    clock,
    provider,
    connections,
    store,
    vault,
    build: buildRelease,
    openclawConfig: readOpenClawConfig,
    async saveReport(summary, dir) {
      const file = await writeReport({ config, env }, summary, dir);
      await pruneReports(config, clock.now()).catch((error) => notify(`Old reports stay: ${messageOf(error)}`));
      return file;
    },
    loginKey: async () => (await login()).publicKey,
    heldKeys: async () => heldKeys(await login()),
    [Symbol.asyncDispose]: () => opened.disposeAsync(),
  };
}
