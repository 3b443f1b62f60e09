import { referencedName } from "../../../src/openclaw/config-secrets.ts";
import { GATEWAY_TOKEN, SMOKE_CONVERSATION } from "../../../src/openclaw/gateway.ts";
import { MINUTE, SECOND } from "../../../src/support/clock.ts";
import { CreelError } from "../../../src/support/errors.ts";
import { Skill } from "./release.ts";

/** As a channel's `apiRoot`, an address at which nothing answers. A channel with no `botToken` needs a login instead. */
export const NO_CHAT_SERVICE = "http://127.0.0.1:9";
const CHANNEL_CONNECTS_IN = 5 * SECOND;

/** A machine's `Gateway`, with no signals or waiting. `token()` is the one that the caller signs in with. */
export function gatewayOf(machine, { clock, model }, token) {
  const failure = (code, problem) =>
    new CreelError(code, `The gateway on ${machine.name} ${problem}.`, { hint: "Read its log." });
  const listening = () => {
    if (machine.process?.frozen) throw failure("gateway_timeout", "did not answer");
    if (!machine.ready) throw failure("gateway_unavailable", "is not listening");
    return machine.process;
  };
  const signIn = (given = token()) => {
    if (!listening().secrets[GATEWAY_TOKEN]?.equals(given)) throw failure("gateway_unauthorized", "refused its token");
    return machine.process;
  };
  const serving = (given?) => {
    const process = signIn(given);
    if (machine.suspended) throw failure("gateway_unavailable", "is suspended");
    return process;
  };

  const channelState = ({ botToken, apiRoot }, secrets, startedAt) => {
    if (botToken === undefined) return { state: machine.linked ? "connected" : "unlinked" };
    if (machine.chatUnreachable || apiRoot === NO_CHAT_SERVICE) return { state: "down", detail: "fetch failed" };
    const token = secrets[referencedName(botToken)]?.reveal();
    if (machine.revokedTokens.includes(token)) return { state: "down", detail: "Unauthorized", final: true };
    return { state: clock.now() < startedAt + CHANNEL_CONNECTS_IN ? "connecting" : "connected" };
  };
  const channels = () => {
    const { config, secrets, startedAt } = serving();
    machine.channelQuestions++;
    return Object.entries(config.channels ?? {})
      .filter(([, { enabled }]) => enabled !== false)
      .map(([id, settings]) => ({ id, account: "default", ...channelState(settings, secrets, startedAt) }));
  };

  return {
    readiness() {
      if (machine.process?.frozen) return { ready: false, reason: "it does not answer /readyz", silent: true };
      if (machine.ready && !machine.suspended) return { ready: true };
      return { ready: false, reason: machine.disk.damaged ? "its database is corrupt" : "it is not listening" };
    },
    skills() {
      serving();
      const skills = Object.entries(machine.skills)
        .filter(([, text]) => text !== Skill.unloadable)
        .map(([name, text]) => {
          const missing = text === Skill.needsProgram ? ["the program `jq`, which is not installed"] : [];
          return { name, fromRelease: true, source: "the release", eligible: missing.length === 0, missing };
        });
      return { release: machine.release?.manifest.id, skills };
    },
    channels,
    pollChannels: channels,
    pluginFailures: () => serving() && [],
    chat({ message, conversation }) {
      const { config, secrets } = serving();
      if (machine.paused) throw failure("model_paused", "is paused");
      if (machine.turnCost) machine.callModel(machine.turnCost);
      if (model.down || config.breaksTurns) throw failure("turn_failed", "got no answer from its model");
      if (clock.now() < machine.lockedOutUntil) {
        machine.log = ["The key is temporarily disabled after a provider auth/billing failure."];
        throw failure("turn_failed", "failed the turn with status 500");
      }
      if (Object.values(secrets).some((secret) => model.refusedKeys.has(secret.reveal()))) {
        machine.lockedOutUntil = clock.now() + MINUTE;
        throw failure("turn_failed", "has a key that its model refuses");
      }
      const earlier = machine.disk.state.messages.filter((said) => said.conversation === conversation);
      if (!conversation.startsWith(SMOKE_CONVERSATION)) machine.hear(message, conversation);
      return `${message} (this conversation has ${earlier.length} earlier messages)`;
    },
    get(path) {
      signIn();
      const failing = !machine.suspended && channels().some(({ final }) => final);
      return { status: path !== "/readyz" ? 404 : failing ? 503 : 200, contentType: "application/json", body: "{}" };
    },
    activeWork() {
      if (serving().slowCalls) throw failure("gateway_timeout", "did not answer");
      return Number(machine.busy);
    },
    reloadSecrets(tokenInUse) {
      const process = serving(tokenInUse);
      for (const name of [GATEWAY_TOKEN, ...process.release.manifest.reloadableSecrets]) {
        const value = machine.disk.secrets[name];
        if (value) process.secrets = { ...process.secrets, [name]: value };
      }
    },
    accepts: (given) => given.equals(listening().secrets[GATEWAY_TOKEN]),
    signals() {
      const { startedAt, lastTurnAt = 0 } = signIn();
      const set = typeof machine.signals === "function" ? machine.signals() : machine.signals;
      if (set === null) return undefined;
      const now = clock.now();
      const lastUse = Math.max(lastTurnAt, Math.min(now, machine.busyUntil));
      const quiet = (span) => ({ outcomes: 0, ...(now - startedAt >= span && { turnsPerMinute: 0 }) });
      return {
        countingForMs: now - startedAt,
        inFlight: Number(machine.busy),
        idleForMs: lastUse > startedAt ? now - lastUse : undefined,
        lastMinute: quiet(MINUTE),
        lastTenSeconds: quiet(MINUTE / 6),
        ...set,
      };
    },
    usage() {
      serving();
      if (machine.meter === "fails") throw failure("gateway_refused", "answered 500 when asked for its usage");
      const { counts, modelLimits: limits } = machine.disk;
      return machine.meter === "missing" ? undefined : { counts, limits, paused: machine.paused };
    },
    transcriptUsage: () => serving() && { counts: machine.disk.transcribed, complete: true },
    nextJobAt: () => serving() && machine.disk.nextJobAt,
    suspend(lease) {
      const process = signIn();
      if (machine.suspended && process.suspension.lease !== lease)
        return { ready: false, blockers: ["a suspension that someone else holds"] };
      if (machine.busy) return { ready: false, blockers: ["1 active chat run(s)"] };
      process.suspension = { ready: true, lease, expiresAt: clock.now() + 2 * MINUTE };
      return process.suspension;
    },
    resume(lease) {
      const process = signIn();
      if (process.suspension?.lease === lease) process.suspension = undefined;
    },
  };
}
