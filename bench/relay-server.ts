// A TCP relay that holds every piece of data for half of a round trip. Its argument is `{ targets, roundTrip }`.
// It prints its port for each target, and then the round trips of each connection that ends.
import { once } from "node:events";
import { connect, createServer } from "node:net";

const { targets, roundTrip } = JSON.parse(process.argv[2]);

/**
 * Round trips are counted as the longest chain of a request, a reply that left after it came, a request that left
 * after that reply came, and so on. Requests that are on their way together count once.
 */
function relay(client, { address, port }) {
  const server = connect({ host: address, port, noDelay: true, allowHalfOpen: true });
  const arrived = new Map([
    [client, 0],
    [server, 0],
  ]);
  const carry = (from, to, cost) => {
    const later = (deliver) => setTimeout(deliver, roundTrip / 2);
    from.on("data", (chunk) => {
      const depth = arrived.get(from) + cost;
      later(() => {
        arrived.set(to, depth);
        to.write(chunk);
      });
    });
    from.on("end", () => later(() => to.end()));
    from.on("error", () => later(() => to.destroy()));
  };
  carry(client, server, 1);
  carry(server, client, 0);
  let counted = false;
  const count = () => {
    if (!counted) console.log(arrived.get(client));
    counted = true;
  };
  client.once("end", count).once("error", count);
}

const listeners = targets.map((target) =>
  createServer({ noDelay: true, allowHalfOpen: true }, (client) => relay(client, target)).listen(0, "127.0.0.1"),
);
await Promise.all(listeners.map((listener) => once(listener, "listening")));
console.log(JSON.stringify(listeners.map((listener) => listener.address().port)));
process.stdin.on("end", () => process.exit()).resume();
