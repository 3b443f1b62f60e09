import { secretContext } from "../../config/secret-command.ts";
import { readSecret } from "../../config/secrets.ts";
import type { World } from "../../context/world.ts";
import type { Transport } from "../../providers/http/transport.ts";
import { hasCode } from "../../support/errors.ts";
import type { Destination } from "./outbox.ts";

/** `alerts.webhook`, which takes what Slack's incoming webhooks do. */
export function webhook(transport: Transport): Destination {
  return {
    memoryKey: "alerts",
    room: Infinity,
    takes: ({ alerts }) => alerts.webhook !== undefined,
    send: (world, lines) => post(world, transport, lines.map(inert).join("\n")),
  };
}

/** Its errors never quote the address, whose path is the credential. */
async function post({ config, env }: World, transport: Transport, text: string): Promise<void> {
  if (!config.alerts.webhook) return;
  const { signal } = new AbortController();
  const address = await readSecret(config.alerts.webhook, secretContext({ config, env }, signal));
  const url = URL.parse(address.reveal());
  if (!url || !/^https?:$/.test(url.protocol)) throw new Error("alerts.webhook does not give a web address");
  const body = JSON.stringify({ text, mrkdwn: false, unfurl_links: false });
  const headers = { "content-type": "application/json" };
  const { status } = await transport({ method: "POST", url, headers, body, signal }).catch((error: unknown) => {
    throw new Error(`the webhook ${hasCode(error, "timeout") ? "did not answer in time" : "cannot be reached"}`);
  });
  if (status >= 300) throw new Error(`the webhook answered ${status}`);
}

/** So that a chat service finds no mention in it, and no link with a hidden target. */
function inert(line: string): string {
  return line
    .replaceAll("&", "&amp;")
    .replaceAll("<", "&lt;")
    .replaceAll(">", "&gt;")
    .replace(/\B@|\](?=\()/g, "$&\u200B");
}
