import { randomUUID } from "node:crypto";
import { openGateway } from "../openclaw/client.ts";
import { LIMITS_FILE, LIMITS_FORMAT } from "../plugin/spend.ts";
import type { Clock } from "../support/clock.ts";
import { openArchives } from "./archives.ts";
import { authorizedKeys, editKeys } from "./authorized-keys.ts";
import { attach, run } from "./commands.ts";
import { findFaults } from "./faults.ts";
import { Home } from "./home.ts";
import type { Connect } from "./host.ts";
import { inspect } from "./inspect.ts";
import { takeLock } from "./lock.ts";
import type { Login } from "./login.ts";
import { prepare } from "./prepare.ts";
import { openReleases } from "./releases/releases.ts";
import { openService } from "./service.ts";
import { sh } from "./shell.ts";
import { Dialer } from "./ssh/dialer.ts";
import { systemPlatform } from "./system/platform.ts";
import { readTelegramState } from "./telegram-state.ts";
import { userPlatform } from "./user/platform.ts";

/** The clock times heartbeats and a silent gateway, so it must run at the speed of real I/O. */
export function sshConnector({ login, clock }: { login: Login; clock: Clock }): Connect {
  const dialer = new Dialer(login);
  return async (name, target, connecting) => {
    const connection = await dialer.open(name, target, target.trust, connecting);
    const platform = target.privilege === "none" ? userPlatform(connection) : systemPlatform(connection);
    const home = new Home(connection, platform);
    const service = openService(home);
    const dial = (port: number, signal: AbortSignal) => connection.forward("127.0.0.1", port, signal);
    const tunnel = (signal: AbortSignal) => dial(target.gatewayPort, signal);

    return {
      hostKey: connection.hostKey,
      closed: connection.closed,
      service,
      releases: openReleases(home),
      archives: openArchives(home, service),
      gateway: openGateway({
        name,
        clock,
        dial: tunnel,
        token: (signal) => home.token(signal),
        formerStamp: () => home.formerStamp,
      }),
      tunnel,
      dial,
      telegramState: (signal) => readTelegramState(home, signal),
      listen: (onConnection, signal) => connection.listen(onConnection, signal),
      writeController: ({ url, token }, signal) =>
        home.writeJson("controller.json", { format: 1, url, token: token.reveal() }, signal),
      writeModelLimits: (limits, signal) => home.writeJson(LIMITS_FILE, { format: LIMITS_FORMAT, ...limits }, signal),
      inspect: (signal) => inspect(home, signal),
      faults: (signal) => findFaults(home, signal),
      prepare: (setup, signal, timed) => prepare(home, target.gatewayPort, setup, signal, timed),
      replaceHostKey: (key, signal) => platform.replaceHostKey(key, signal),
      logins: async (signal) => ({ inUse: connection.loginKey, keys: await authorizedKeys(connection, signal) }),
      editKeys: (edit, signal) => editKeys(connection, platform, edit, signal),
      lock: (holder, signal) => takeLock(home, { holder, clock }, signal),
      writeRecord: (record, signal) => home.writeJson("record.json", record, signal),
      startWritingRecord(record, signal) {
        const id = randomUUID();
        const written = home.writeJson("record.json", record, signal, sh`recorded=${id}`);
        return { written, releases: openReleases(home, { written, passed: sh`[ "$recorded" = ${id} ]` }) };
      },
      writeSecrets: (secrets, signal) => home.writeSecrets(secrets, signal),
      async sync(signal) {
        await home.exec("flush its disk", sh`exec sync -f .`, { signal });
      },
      run: (command, signal) => run(home, command, signal),
      attach: (command, terminal, signal) => attach(home, command, terminal, signal),
      [Symbol.asyncDispose]: () => connection[Symbol.asyncDispose](),
    };
  };
}
