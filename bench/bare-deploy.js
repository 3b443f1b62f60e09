// The least that a deploy can be: upload, switch, health check. No lock, record, host key check or way back.
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { text } from "node:stream/consumers";
import { promisify } from "node:util";
import ssh2 from "ssh2";

const { hosts, keyFile, release } = JSON.parse(process.argv[2]);
const privateKey = readFileSync(keyFile);
const bundle = execFileSync("tar", ["-cz", "skills"]);

async function deploy({ port, user, gatewayPort }) {
  const client = new ssh2.Client();
  await once(client.connect({ host: "127.0.0.1", port, username: user, privateKey, readyTimeout: 120_000 }), "ready");
  client.setNoDelay(true);
  const script = `mkdir -p ~/bare/${release} && cd ~/bare && tar -xz -C ${release} && ln -sfn ${release} next && mv -T next current`;
  const channel = await promisify(client.exec).call(client, script);
  const [code] = await once(channel.end(bundle).resume(), "close");
  const gateway = await promisify(client.forwardOut).call(client, "127.0.0.1", 0, "127.0.0.1", gatewayPort);
  gateway.write("GET /readyz HTTP/1.0\r\nHost: localhost\r\n\r\n");
  const reply = await text(gateway);
  client.end();
  if (code !== 0 || !reply.includes('"ready":true')) throw new Error(`Port ${port}: exit ${code}, ${reply}`);
}
await Promise.all(hosts.map(deploy));
