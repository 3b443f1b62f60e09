import { all } from "../../support/settle.ts";
import type { Platform } from "../platform.ts";
import { sh } from "../shell.ts";
import type { Connection } from "../ssh/connection.ts";
import { asGatewayUser, asLogin, asRoot, createUser, hasOwnUser, USER_HOME } from "./account.ts";
import { exemptFromNeedrestart, runSetupCommand } from "./apt.ts";
import { awaitCloudInit, checkUserData } from "./cloud-init.ts";
import { installNode } from "./node.ts";
import { configureRegistry } from "./registry.ts";
import { rootOn } from "./root.ts";
import { forbidPasswords, replaceHostKey } from "./sshd.ts";
import { survey } from "./survey.ts";
import { addSwap } from "./swap.ts";
import { disableUnit, HOME, installUnit, killUnit, startUnit, stopUnit, unitStatus } from "./unit.ts";

/** A host where the login is root or has sudo: the gateway is a systemd service under a user of its own. */
export function systemPlatform(connection: Connection): Platform {
  return {
    home: sh`${HOME}`,
    lockFile: sh`/run/creel.lock`,
    hasGatewayUser: sh`{ ${hasOwnUser} && [ -d ${USER_HOME} ]; }`,
    status: unitStatus,
    asOwner: asRoot,
    asLogin,
    asRoot,
    asGatewayUser,

    async bootstrap({ owned, registry }, signal) {
      const root = rootOn(connection, signal);
      await awaitCloudInit(root);
      await survey(root);
      if (owned) {
        await forbidPasswords(root);
        await checkUserData(root);
      }
      await root.run("create the gateway's user", sh`${createUser}; ${asGatewayUser(sh`mkdir -p -m 700 ${HOME}`)}`);
      await all<unknown>([
        ...(owned ? [root.run("add swap", addSwap)] : []),
        configureRegistry(root, registry).then((found) => installNode(root, found)),
        root.run("install the gateway's service", sh`${installUnit(owned)}; ${exemptFromNeedrestart}`),
      ]);
    },

    runSetupCommand: (command, signal) => runSetupCommand(connection, command, signal),

    async start(signal) {
      await rootOn(connection, signal).run("start the gateway", startUnit);
    },

    async stop(signal) {
      await rootOn(connection, signal).run("stop the gateway", stopUnit);
    },

    async kill(signal) {
      await rootOn(connection, signal).run("kill the gateway", killUnit);
    },

    async disable(signal) {
      await rootOn(connection, signal).run("disable the gateway", disableUnit);
    },

    async replaceHostKey(key, signal) {
      const root = rootOn(connection, signal);
      await awaitCloudInit(root);
      await replaceHostKey(root, key);
    },
  };
}
