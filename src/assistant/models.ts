import { z } from "zod";
import { reach } from "../access/access.ts";
import { type Operation, recorded } from "../context/operation.ts";
import type { Host, Terminal } from "../host/host.ts";
import type { Placed } from "../model/instance.ts";
import { messageOf, usageError } from "../support/errors.ts";
import type { Secret } from "../support/secret.ts";
import { assertTakesLogins, commandFailed, openclaw, runChecked } from "./command-line.ts";

export type ModelLogin = { provider: string; agent: string | undefined } & (
  | { token: Secret }
  | { method: string | undefined; withTerminal(work: (terminal: Terminal) => Promise<number>): Promise<number> }
);

const DEVICE_CODE = "device-code";

const statusSchema = z.object({
  providerCapabilities: z
    .array(z.object({ provider: z.string(), loginOptions: z.array(z.object({ id: z.string() })).default([]) }))
    .default([]),
});

/** Signs an instance in to a model provider. The credential rests in OpenClaw's state, and Creel keeps no copy. */
export async function loginToModel(
  op: Operation,
  word: string,
  login: ModelLogin,
): Promise<{ instance: string; provider: string }> {
  const { provider, agent } = login;
  if (!/^[a-z0-9][\w.-]{0,39}$/i.test(provider)) {
    // The word is not repeated, in case it is the token.
    throw usageError(
      "bad_provider",
      "That is not a provider's name.",
      "Give the part of a model's name before the slash.",
    );
  }
  const { instance, host } = await reach(op, word);
  assertTakesLogins(instance, await host.inspect(op.signal));
  const options = [`--provider=${provider}`, ...(agent === undefined ? [] : [`--agent=${agent}`])];

  await recorded(op, { action: "model-login", target: instance.name, reason: provider }, async () => {
    if ("token" in login) {
      const command = openclaw("models", "auth", ...pasteCommand(provider, login.token), ...options);
      await runChecked(
        op,
        { instance, host },
        { doing: `save the token for ${provider}`, command, input: login.token },
      );
    } else {
      const method = login.method ?? (await preferredMethod(op, host, login));
      const command = openclaw("models", "auth", "login", ...options, ...(method ? [`--method=${method}`] : []));
      const exitCode = await login.withTerminal((terminal) => host.attach(command, terminal, op.signal));
      if (exitCode !== 0) {
        const hint = "Run it again, or paste a token or an API key with --stdin.";
        throw commandFailed(`${instance.name} was not signed in to ${provider} (exit ${exitCode}).`, "", hint);
      }
    }
    await reloadLogins(op, instance, host, agent);
  });
  return { instance: instance.name, provider };
}

/** For these two providers OpenClaw tells an API key from a subscription's token, and refuses the wrong kind. */
function pasteCommand(provider: string, token: Secret): string[] {
  const isApiKey = ["anthropic", "openai"].includes(provider) && /^sk-(?!ant-oat)/.test(token.reveal());
  // With a profile of its own, the key needs no change to the config.
  return isApiKey ? ["paste-api-key", `--profile-id=${provider}:api-key`] : ["paste-token"];
}

/** OpenClaw's own first choice is a browser on the host, so a device code is asked for wherever there is one. */
async function preferredMethod(op: Operation, { gateway }: Host, { provider, agent }: ModelLogin) {
  const { providerCapabilities } = await gateway.rpc(op.signal, (call) =>
    call("models.authStatus", { agentId: agent }, statusSchema),
  );
  const options = providerCapabilities.find((each) => each.provider === provider)?.loginOptions ?? [];
  return options.some(({ id }) => id.endsWith(DEVICE_CODE)) ? DEVICE_CODE : undefined;
}

/** The command line tells the gateway too, but gives up after three seconds. */
async function reloadLogins(op: Operation, { name }: Placed, { gateway }: Host, agentId: string | undefined) {
  try {
    await gateway.rpc(op.signal, (call) =>
      call("models.authRefresh", { operation: "login", agentId }, z.unknown()).catch(() =>
        // An earlier OpenClaw has only this method.
        call("models.authStatus", { refresh: true, agentId }, z.unknown()),
      ),
    );
  } catch (error) {
    op.signal.throwIfAborted();
    op.report("warning", name, `The login is saved, and applies when the gateway next starts. ${messageOf(error)}`);
  }
}
