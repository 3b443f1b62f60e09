import { OTHER_WAY } from "../support/hetzner/project.ts";
import { simulatedHetzner } from "../support/hetzner/simulated.ts";
import { providerContract } from "./contract.ts";

const CREATES = { server: "POST /servers", snapshot: "POST /servers/{id}/actions/create_image" };

const harness = (quirks) => () => {
  const { emulator, open } = simulatedHetzner({ quirks });
  return {
    provider: open,
    otherPlan: "cx33",
    balancer: "front",
    loseReply: (kind) => emulator.fail(CREATES[kind], "lost-reply"),
    refuseCapacity: () => emulator.fail(CREATES.server, "resource_unavailable"),
  };
};

providerContract("Hetzner", harness({}));

providerContract("Hetzner, with every unknown the other way,", harness(OTHER_WAY));
