import { generateKeyPair } from "../../../src/host/keys.ts";
import { undiciTransport } from "../../../src/providers/http/transport.ts";
import { ownership } from "../../../src/providers/labels.ts";
import { SignedClient } from "../../../src/providers/raksmart/client.ts";
import { raksmartProvider } from "../../../src/providers/raksmart/provider.ts";
import { simulatedCloud, testSandbox } from "../../support/sandbox.ts";
import { SimClock } from "../../support/sim-clock.ts";

export const { signal } = new AbortController();
export const keys = generateKeyPair();

export function spec(name = "acme-web-1", changes = {}) {
  const place = { region: "tokyo", plan: "vps-2c-4gb", source: { image: undefined } };
  return { name, ...place, labels: ownership("acme"), loginKey: keys.publicKey, bootKey: keys, ...changes };
}

function reach(cloud, clock, transport) {
  const { url, key, secret } = cloud;
  return {
    cloud,
    clock,
    transport,
    client: (options = {}, wiring = {}) =>
      new SignedClient({ url, key, secret, ...options }, { clock, transport, ...wiring }),
    provider: (options = {}) => raksmartProvider({ fleet: "acme", url, key, secret, clock, transport, ...options }),
  };
}

/** The sandbox's API with no sockets or processes. `latency()` is how long each way of a request takes. */
export async function simulated({ latency = () => 0, ...options } = {}) {
  const clock = new SimClock();
  const cloud = await simulatedCloud({ clock, ...options });
  return reach(cloud, clock, async ({ method, url, headers, body = "" }) => {
    await clock.sleep(latency());
    const reply = await cloud.handle({ method, path: url.pathname, headers, body: Buffer.from(body) });
    await clock.sleep(latency());
    return { status: reply.status, headers: reply.headers, text: reply.body };
  });
}

/** The whole sandbox over real sockets. Only the waiting is simulated. */
export async function real(options = {}) {
  const clock = new SimClock();
  const send = undiciTransport();
  return reach(await testSandbox({ clock, ...options }), clock, (request) => clock.hold(send(request)));
}
