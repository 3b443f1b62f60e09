import { Label } from "../../../src/model/labels.ts";
import { SECOND } from "../../../src/support/clock.ts";
import { instanceOf, isPreview, ours } from "../../support/sim/health.ts";

export const STALE_FOR = 5 * SECOND;

const setting =
  (key, value) =>
  ({ machine }) =>
    machine && Object.assign(machine, { [key]: value });

/** Each strikes at one of an actor's steps, and lasts until it is used up or `lift` is called. */
export const FAULTS = {
  "a power cut": ({ actor }) => actor.kill({ unnoticedFor: 70 * SECOND }),
  SIGKILL: ({ actor }) => actor.kill(),
  "Ctrl-C": ({ actor }) => actor.interrupt(),
  "a dropped connection": ({ machine, dice }) => machine?.disconnect({ unnoticedFor: dice.pick([0, 70 * SECOND]) }),
  "an unreachable host": setting("unreachable", true),
  "a full disk": setting("diskFull", true),
  "lost replies": ({ api, dice }) => api.loseReply({ on: /^(?!GET)/, times: dice.between(1, 6) }),
  "a 429 storm": ({ api, dice }) => api.fail({ status: 429, retryAfter: 3, times: dice.between(2, 25) }),
  "a 5xx storm": ({ api, dice }) =>
    api.fail({ status: 503, afterActing: dice.chance(0.5), times: dice.between(2, 12) }),
  "stale lists": ({ sim }) => staleLists(sim),
  "a slow build": ({ api }) => api.slowBuild(90 * SECOND),
  "a failed build": ({ api }) => api.failBuild(),
  "a slow snapshot": ({ api }) => api.slowSnapshot(60 * SECOND),
  "a failed snapshot": ({ api }) => api.failSnapshot(),
  "a full region": ({ api, sim }) => api.noCapacity({ region: sim.settings.pools.web.region[0] }),
  "a model outage": ({ sim }) => Object.assign(sim.model, { down: true }),
  "a long turn": ({ sim, machine }) => machine && Object.assign(machine, { busyUntil: sim.clock.now() + 15 * SECOND }),
  "a gateway crash": ({ machine }) => machine?.crash(),
  "a frozen gateway": ({ machine, dice }) => machine?.freeze(dice.pick(["stopped", "spinning"])),
  "a server deleted by hand": ({ sim, dice, judge, model }) => {
    const server = dice.pick(ours(sim.cloud.state.servers).filter((one) => !isPreview(one)));
    if (!server) return;
    sim.cloud.faults.clear();
    judge.forfeit(server.id);
    model.lose(instanceOf(server), server.metadata[Label.pool]);
    sim.cloud.call("DELETE", `/servers/${server.id}`);
  },
};

export function lift(sim) {
  sim.cloud.faults.clear();
  sim.model.down = false;
  delete sim.handle;
  for (const machine of sim.machines.values()) Object.assign(machine, { unreachable: false, diskFull: false });
}

/** A list is answered as it last was, for a few seconds, whatever has happened since. */
function staleLists(sim) {
  const answers = new Map();
  sim.handle = async (request) => {
    if (request.method !== "GET" || !/\/(servers|droplets|snapshots|images)($|\?)/.test(request.path))
      return sim.cloud.handle(request);
    if (!(answers.get(request.path)?.until > sim.clock.now()))
      answers.set(request.path, { reply: await sim.cloud.handle(request), until: sim.clock.now() + STALE_FOR });
    return answers.get(request.path).reply;
  };
}
