// What the bare scripts share. Their argument is `{ hosts, keyFile }` and their own settings.
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { promisify } from "node:util";
import ssh2 from "ssh2";

export const settings = JSON.parse(process.argv[2]);
const privateKey = readFileSync(settings.keyFile);

export async function signIn({ address, port, user }) {
  const client = new ssh2.Client();
  await once(
    client.connect({
      host: address,
      port,
      username: user,
      privateKey,
      authHandler: ["publickey"],
      readyTimeout: 120_000,
    }),
    "ready",
  );
  return client.setNoDelay(true);
}

export async function run(client, command, input) {
  const channel = await promisify(client.exec).call(client, command);
  const [code] = await once(channel.end(input).resume(), "close");
  if (code !== 0) throw new Error(`${command}: exit ${code}`);
}
