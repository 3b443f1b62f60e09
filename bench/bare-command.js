// Connects to every host and runs `command`, if there is one.
import { run, settings, signIn } from "./bare-ssh.js";

await Promise.all(
  settings.hosts.map(async (host) => {
    const client = await signIn(host);
    if (settings.command) await run(client, settings.command);
    client.end();
  }),
);
