// Run inside a network namespace. It hands its parent a socket, which stays in that namespace wherever it is used.
import { connect, createServer } from "node:net";

const [verb, host, port] = process.argv.slice(2);
const address = { host, port: Number(port) };
const handOver = () => process.send?.("socket", socket, () => process.exit());
const socket = verb === "listen" ? createServer().listen(address, handOver) : connect(address, handOver).pause();
socket.on("error", () => process.exit(1));
