import { once } from "node:events";
import { createServer } from "node:net";

export async function freePort() {
  await using probe = createServer().listen(0, "127.0.0.1");
  await once(probe, "listening");
  return probe.address().port;
}
