import { type Clock, MINUTE, poll, SECOND } from "../../support/clock.ts";
import { CreelError } from "../../support/errors.ts";
import { duration } from "../../support/words.ts";
import type { Power, Server } from "../provider.ts";
import type { Answer, Verb } from "./raksmart-v2.ts";

/** One host's power switch, and the only sign of its effect. */
export interface Switch {
  ask(verb: Verb, signal: AbortSignal): Promise<Answer>;
  answers(signal: AbortSignal): Promise<boolean>;
}

/** Longer than the gateway's drain, which a host waits for as it shuts down. */
const DEADLINE = 7 * MINUTE;
const MOST_ATTEMPTS = 3;
/** SSH goes away early in a shutdown, and a start that comes before the end of it is refused. */
const WINDING_DOWN = MINUTE;

/** RakSmart does not publish its power states, so a host counts as running while its SSH server answers. */
export function sshPower(clock: Clock, switchOf: (server: Server) => Switch): Power {
  /** A reboot is brief, so the host is watched closely on its way down. */
  const becomes = (host: Switch, up: boolean, timeout: number, signal: AbortSignal) =>
    poll({ clock, signal, timeout, every: (up ? 5 : 2) * SECOND }, async () => (await host.answers(signal)) === up);

  /** A request that may have arrived gets all its time to show before it is sent again. */
  async function drive(server: Server, verb: Verb, signal: AbortSignal): Promise<void> {
    const host = switchOf(server);
    const up = verb === "start";
    for (let attempt = 1; ; attempt++) {
      const answer = await host.ask(verb, signal);
      if (await becomes(host, up, answer.outcome === "forbidden" ? WINDING_DOWN : DEADLINE, signal)) return;
      if (answer.outcome === "accepted") throw unconfirmed(server, verb, up);
      if (attempt >= MOST_ATTEMPTS) throw answer.error;
    }
  }

  async function start(server: Server, signal: AbortSignal): Promise<Server> {
    if (!(await switchOf(server).answers(signal))) await drive(server, "start", signal);
    return { ...server, status: "running" };
  }

  return {
    start,

    async stop(server, signal) {
      // A silent host may be hung rather than off, so it is stopped all the same. Looking only proves that Creel can.
      await switchOf(server).answers(signal);
      await drive(server, "stop", signal);
      return { ...server, status: "stopped" };
    },

    async reboot(server, signal) {
      const host = switchOf(server);
      if (await host.answers(signal)) await drive(server, "restart", signal);
      else if ((await host.ask("restart", signal)).outcome === "forbidden") return start(server, signal);
      if (!(await becomes(host, true, DEADLINE, signal))) throw unconfirmed(server, "restart", true);
      return { ...server, status: "running" };
    },
  };
}

function unconfirmed({ name }: Server, verb: Verb, up: boolean): CreelError {
  const seen = up ? "does not answer" : "still answers";
  const message = `RakSmart was asked to ${verb} ${name}, but after ${duration(DEADLINE)} it ${seen} over SSH.`;
  return new CreelError("provider_timeout", message, {
    hint: "Check that raksmartService is this host's id, and look at the server in the RakSmart console.",
  });
}
