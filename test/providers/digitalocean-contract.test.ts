import { OTHER_WAY } from "../support/digitalocean/account.ts";
import { NO_CAPACITY } from "../support/digitalocean/refusal.ts";
import { simulatedDigitalOcean } from "../support/digitalocean/simulated.ts";
import { providerContract } from "./contract.ts";

const CREATES = { server: "POST /droplets", snapshot: "POST /droplets/{id}/actions" };

const harness = (quirks) => () => {
  const { emulator, open } = simulatedDigitalOcean({ quirks });
  return {
    provider: open,
    otherPlan: "s-4vcpu-8gb",
    balancer: "front",
    hidesHealth: true,
    loseReply: (kind) => emulator.fail(CREATES[kind], "lost-reply"),
    refuseCapacity: () => emulator.fail(CREATES.server, NO_CAPACITY),
  };
};

providerContract("DigitalOcean", harness({}));

providerContract("DigitalOcean, with every unknown the other way,", harness(OTHER_WAY));
