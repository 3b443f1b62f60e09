import { once } from "node:events";
import { createServer } from "node:http";
import { onTestFinished } from "vitest";
import { providerContract } from "../contract.ts";
import { real } from "./cloud.ts";

providerContract("The RakSmart provider on the sandbox", async () => {
  const { cloud, clock, provider, transport } = await real();

  // Health checks take real time, so simulated time stands still until the first has ended.
  async function decided(request) {
    const reply = await transport(request);
    return reply.text.includes('"healthy":null') ? decided(request) : reply;
  }

  return {
    provider: (fleet) => provider({ fleet, transport: (request) => clock.hold(decided(request)) }),
    otherPlan: "vps-4c-8gb",
    balancer: "pool-001",
    async serve({ id }) {
      const gateway = createServer((_, response) => response.end('{"ready": true}'));
      onTestFinished(() => void gateway.close().closeAllConnections());
      await once(gateway.listen(cloud.machine(id).ports.gateway, "127.0.0.1"), "listening");
    },
    loseReply: (kind) => cloud.faults.loseReply({ on: new RegExp(`^POST .*/${kind}s$`) }),
    refuseCapacity: () => cloud.faults.noCapacity({ times: 1 }),
  };
});
