import { reach } from "../access/access.ts";
import { type Operation, recorded } from "../context/operation.ts";
import type { Host, Terminal } from "../host/host.ts";
import type { Placed } from "../model/instance.ts";
import { unknown } from "../model/select.ts";
import { list } from "../observe/observe.ts";
import type { Gateway } from "../openclaw/gateway.ts";
import { poll, SECOND } from "../support/clock.ts";
import { CreelError, messageOf, usageError } from "../support/errors.ts";
import { list as listed } from "../support/words.ts";
import { assertTakesLogins, commandFailed, openclaw } from "./command-line.ts";

const CONNECT_TIMEOUT = 60 * SECOND;

export type InstanceChannel = { instance: string } & Awaited<ReturnType<Gateway["channels"]>>[number];

/** The channels of one instance or, given none, of all that run. One that does not answer is named in `unreachable`. */
export async function listChannels(
  op: Operation,
  word: string | undefined,
): Promise<{ channels: InstanceChannel[]; unreachable: string[] }> {
  if (word !== undefined) {
    const { instance, host } = await reach(op, word);
    return { channels: await channelsOf(op, instance, host), unreachable: [] };
  }
  const running = (await list(op)).instances.flatMap(({ name, server }) =>
    server?.status === "running" ? [{ name, server }] : [],
  );
  const unreachable: string[] = [];
  const channels = await Promise.all(
    running.map(async (instance) => {
      try {
        return await channelsOf(op, instance, await op.connections.open(instance, op.signal));
      } catch (error) {
        op.signal.throwIfAborted();
        op.report("warning", instance.name, messageOf(error));
        unreachable.push(instance.name);
        return [];
      }
    }),
  );
  return { channels: channels.flat(), unreachable: unreachable.sort() };
}

export interface ChannelLogin {
  channel: string;
  account: string | undefined;
  /** Lends the user's terminal, on which the channel's own login draws and refreshes its QR code. */
  withTerminal(work: (terminal: Terminal) => Promise<number>): Promise<number>;
}

/** Links a channel's account, and waits until the gateway has connected with it. */
export async function loginToChannel(op: Operation, word: string, login: ChannelLogin): Promise<InstanceChannel> {
  const { instance, host } = await reach(op, word);
  assertTakesLogins(instance, await host.inspect(op.signal));
  const { id, account } = selectAccount(await channelsOf(op, instance, host), login);

  return recorded(
    op,
    { action: "channel-login", target: instance.name, reason: `${id}, account ${account}` },
    async () => {
      const command = openclaw("channels", "login", `--channel=${id}`, `--account=${account}`);
      const exitCode = await login.withTerminal((terminal) => host.attach(command, terminal, op.signal));
      if (exitCode !== 0) {
        const hint =
          "Run it again for a new code. A channel that uses a token needs no login: declare the token as a secret.";
        throw commandFailed(`${id} was not linked on ${instance.name} (exit ${exitCode}).`, "", hint);
      }

      op.report("step", instance.name, `waiting for ${id} to connect`);
      let last: InstanceChannel | undefined;
      await poll({ clock: op.clock, signal: op.signal, every: SECOND, timeout: CONNECT_TIMEOUT }, async () => {
        // OpenClaw restarts the gateway when the login is the first that it hears of the channel.
        const channels = await channelsOf(op, instance, host).catch(() => []);
        last = channels.find((each) => each.id === id && each.account === account);
        return last?.state === "connected";
      });
      if (last?.state === "connected") {
        op.report("done", instance.name, `is connected to ${id}`);
        return last;
      }
      const state = [last?.state ?? "not answering", last?.detail ?? []].flat().join(": ");
      throw new CreelError("channel_down", `The login ended, but ${id} on ${instance.name} is ${state}.`, {
        hint: `See \`creel logs ${instance.name}\`.`,
      });
    },
  );
}

function selectAccount(channels: InstanceChannel[], { channel, account }: ChannelLogin): InstanceChannel {
  const accounts = channels.filter(({ id }) => id === channel);
  const cure = "Add it under `channels` in the OpenClaw config, and run `creel deploy`.";
  if (accounts.length === 0) throw unknown("channel", channel, [...new Set(channels.map(({ id }) => id))], cure);
  const names = accounts.map((each) => each.account);
  const [only, ...others] = accounts.filter((each) => account === undefined || each.account === account);
  if (!only) throw unknown("account", account ?? "", names, cure);
  if (others.length === 0) return only;
  throw usageError("ambiguous_account", `${channel} has the accounts ${listed(names)}.`, "Name one with --account.");
}

async function channelsOf(op: Operation, { name }: Placed, { gateway }: Host): Promise<InstanceChannel[]> {
  return (await gateway.channels(op.signal)).map((channel) => ({ instance: name, ...channel }));
}
