// The least that a deploy can be: upload, switch, health check. No lock, record, host key check or way back.
import { execFileSync } from "node:child_process";
import { text } from "node:stream/consumers";
import { promisify } from "node:util";
import { run, settings, signIn } from "./bare-ssh.js";

const { hosts, release, first = ":" } = settings;
const bundle = execFileSync("tar", ["-cz", "skills"]);
const script = `${first} && mkdir -p ~/bare/${release} && cd ~/bare && tar -xz -C ${release} && ln -sfn ${release} next && mv -T next current`;

async function deploy(host) {
  const client = await signIn(host);
  await run(client, host.sudo ? `sudo -n -H -u creel sh -c '${script}'` : script, bundle);
  const gateway = await promisify(client.forwardOut).call(client, "127.0.0.1", 0, "127.0.0.1", host.gatewayPort);
  gateway.write("GET /readyz HTTP/1.0\r\nHost: localhost\r\n\r\n");
  const reply = await text(gateway);
  client.end();
  if (!reply.includes('"ready":true')) throw new Error(`${host.address}:${host.port}: ${reply}`);
}
await Promise.all(hosts.map(deploy));
