import { MINUTE, poll, SECOND } from "../../support/clock.ts";
import { CreelError, hasCode } from "../../support/errors.ts";
import type { Lifecycle, Server, ServerSpec } from "../provider.ts";
import { buildUserData } from "../user-data.ts";
import { type Account, orMissing, toServer } from "./account.ts";
import { raksmart } from "./descriptor.ts";
import { isRunning, power } from "./power.ts";

const DEFAULT_IMAGE = "openclaw-1.0";

export function lifecycle(account: Account, firewallGroup: string | undefined): Lifecycle {
  const { client } = account;

  /** The API allows equal names, so a create that is run again after an unknown outcome must look first. */
  async function earlierAttempt(spec: ServerSpec, signal: AbortSignal): Promise<Server | undefined> {
    const listed = (await account.servers(signal)).find(({ name }) => name === spec.name);
    const namesake = listed && (await account.settled(listed, signal));
    if (!namesake) return undefined;
    const alike = Object.entries(spec.labels).every(([key, value]) => namesake.labels[key] === value);
    if (alike && namesake.status !== "stopped") return namesake;
    throw new CreelError("name_taken", `The fleet already has a server named ${spec.name} (${namesake.id}).`, {
      hint: "Another Creel may be at work on this fleet. Run `creel plan` to see how it stands.",
    });
  }

  async function order(spec: ServerSpec, userData: string, signal: AbortSignal) {
    const { name, region, plan, source } = spec;
    const server = {
      name,
      region,
      plan,
      source: "snapshot" in source ? { snapshotId: source.snapshot.id } : { image: source.image ?? DEFAULT_IMAGE },
      sshKeys: [spec.loginKey.trim()],
      firewallGroup,
      userData,
      userDataVariables: spec.userData?.variables,
      ...account.mark(spec.labels),
    };
    return client.createServer(server, { signal });
  }

  /** No later command could find a server without its labels, and each `up` would buy another. */
  async function giveBack({ id, name }: Pick<Server, "id" | "name">, signal: AbortSignal): Promise<never> {
    const remove = () =>
      client.deleteServer(id, { signal }).then(
        () => true,
        (error: unknown) => hasCode(error, "not_found"),
      );
    const deleted = await poll({ clock: account.clock, signal, every: 15 * SECOND, timeout: 10 * MINUTE }, remove);
    const fate = deleted ? "Creel deleted it again" : "It is still billed: delete it in the provider's console";
    throw new CreelError("labels_dropped", `The provider made ${name} (${id}) without its metadata. ${fate}.`, {
      hint: "Creel finds its servers by their metadata. Buy servers yourself, and list them under `provider: { type: ssh }`.",
    });
  }

  return {
    defaults: raksmart.defaults,

    async create(spec, signal) {
      if ("snapshot" in spec.source) account.assertOwns(spec.source.snapshot);
      const userData = buildUserData(spec, { providerFills: true });
      const earlier = await earlierAttempt(spec, signal);
      const server = { id: (earlier ?? (await order(spec, userData, signal))).id, name: spec.name };
      return account.outcome(server, "build", signal, isRunning).catch((error: unknown) => {
        if (earlier || !hasCode(error, "not_ours")) throw error;
        return giveBack(server, signal);
      });
    },

    async resize(server, plan, signal) {
      const resized = await account.whenSettled(server, signal, async (current) => {
        if (current.plan === plan) return current;
        await client.resizeServer(server.id, plan, { signal });
        return account.outcome(server, "resize", signal, (seen) => seen.plan === plan);
      });
      return isRunning(resized) ? resized : power(account).start(resized, signal);
    },

    async delete(server, signal) {
      if (!(await account.read(server, signal))) return;
      const remove = () => client.deleteServer(server.id, { signal });
      // Asking at once spares a wait for a build that may never end.
      await remove()
        .catch((error: unknown) => {
          if (!hasCode(error, "invalid_state")) throw error;
          return account.whenSettled(server, signal, remove);
        })
        .catch(orMissing);
      await account.wait(server, signal, () => false);
    },

    read: (server, signal) => account.read(server, signal),

    async label(server, changes, signal) {
      account.assertOwns(server);
      return toServer(await client.updateMetadata(server.id, changes, { signal }));
    },
  };
}
