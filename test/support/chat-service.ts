import { join } from "node:path";
import { startOpenClawCrablineAdapter } from "@openclaw/crabline";
import { onTestFinished } from "vitest";
import { until } from "../openclaw/instance.ts";
import { tempDir } from "./temp.ts";

/** A chat service on loopback, from OpenClaw's makers, with one person who writes to the bot directly. */
export async function startChatService(channel, { conversation, sender }) {
  const replies = [];
  const adapter = await startOpenClawCrablineAdapter({
    channel,
    recorderPath: join(tempDir(), "events.jsonl"),
    onEvent: (event) => void replies.push(adapter.createOutboundObservation({ event })?.text ?? ""),
  });
  onTestFinished(() => adapter.close());
  return {
    ...adapter,
    /** Sends a message, and gives the bot's first reply that holds `expected`. */
    async ask(text, expected) {
      const input = { conversation: { id: conversation, kind: "direct" }, senderId: sender, text };
      const { providerUrl, providerHeaders: headers, providerBody } = adapter.createInbound({ input });
      const sent = await fetch(providerUrl, { method: "POST", headers, body: JSON.stringify(providerBody) });
      if (!sent.ok) throw new Error(`${channel} refused the message: ${await sent.text()}`);
      return until(() => replies.find((reply) => reply.includes(expected)));
    },
  };
}
