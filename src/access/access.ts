import { type Operation, recorded } from "../context/operation.ts";
import type { Terminal } from "../host/host.ts";
import { sh } from "../host/shell.ts";
import type { Listed, Running } from "../model/instance.ts";
import { assertRunning, selectInstanceOrPreview } from "../model/select.ts";
import { inspect, list } from "../observe/observe.ts";
import { GATEWAY_TOKEN } from "../openclaw/gateway.ts";
import { BY_HAND } from "../plan/step.ts";
import { CreelError } from "../support/errors.ts";
import type { Secret } from "../support/secret.ts";

/** Connects to one running instance. It takes no lock and inspects nothing, so a damaged host can still be mended. */
export async function reach(op: Operation, word: string) {
  const listed = selectInstanceOrPreview(await list(op), word);
  const { name, server } = listed;
  const instance = server?.status === "running" ? { name, server } : await running(op, listed);
  return { instance, host: await op.connections.open(instance, op.signal) };
}

async function running(op: Operation, listed: Listed): Promise<Running> {
  const instance = await inspect(op, listed);
  assertRunning(instance);
  return instance;
}

export async function chat(op: Operation, word: string, turn: { message: string; conversation: string }) {
  const { instance, host } = await reach(op, word);
  return { instance: instance.name, reply: await host.gateway.chat(turn, op.signal) };
}

/** Runs a command, or with no words a shell. Several words stay separate words; one is a shell line. */
export async function attach(
  op: Operation,
  word: string,
  words: readonly string[],
  terminal: Terminal,
): Promise<number> {
  const { instance, host } = await reach(op, word);
  const command = words.length > 1 ? sh`${words}`.text : words[0];
  // The command line may hold anything, so the history keeps only the program.
  const reason = command === undefined ? "a shell" : `\`${words[0]?.split(/[\s=]/)[0]}\``;
  return recorded(op, { action: "exec", target: instance.name, reason }, () =>
    host.attach(command, terminal, op.signal),
  );
}

export async function gatewayToken(op: Operation, word: string): Promise<Secret> {
  const { name, host } = await running(op, selectInstanceOrPreview(await list(op), word));
  const token = host.secrets[GATEWAY_TOKEN];
  if (!token)
    throw new CreelError("gateway_token_missing", `${name} has no gateway token.`, { hint: "Run `creel up`." });
  return recorded(op, { action: "show-token", target: name, reason: BY_HAND }, async () => token);
}
