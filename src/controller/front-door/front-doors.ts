import type { IncomingMessage, ServerResponse } from "node:http";
import { addAbortSignal, type Duplex, Readable } from "node:stream";
import { undiciTransport } from "../../providers/http/transport.ts";
import { SECOND } from "../../support/clock.ts";
import { CreelError, messageOf } from "../../support/errors.ts";
import type { Controller, View } from "../controller.ts";
import { failure, HttpError } from "../http/errors.ts";
import { type Site, serveSites } from "../http/listeners.ts";
import { Admission } from "./admit.ts";
import { Conversations } from "./conversations.ts";
import { Door } from "./door.ts";
import { type Answer, answerRequest, answerUpgrade } from "./forward.ts";
import { Keyring } from "./keyring.ts";
import { TelegramWebhooks } from "./telegram.ts";

/** Opens the front door of each pool that has one, and follows reloads. */
export async function openFrontDoors(controller: Controller): Promise<AsyncDisposable> {
  await using stack = new AsyncDisposableStack();
  const keyring = new Keyring(controller);
  const notice = ({ observation }: View) => keyring.notice(observation.instances);
  if (controller.view) notice(controller.view);
  controller.events.on("observed", notice);
  stack.defer(() => void controller.events.off("observed", notice));

  const telegram = new TelegramWebhooks(controller, undiciTransport({ timeout: 10 * SECOND }));
  const admission = new Admission(keyring, telegram);
  const parts = { controller, admission, telegram, conversations: new Conversations(controller) };
  const siteOf = (pool: string) => ({ key: `pools.${pool}.frontDoor`, ...handlers(controller, new Door(parts, pool)) });
  stack.use(
    await serveSites(controller, ({ pools }) =>
      pools.flatMap(({ name, frontDoor }) => (frontDoor ? [{ ...frontDoor, ...siteOf(name) }] : [])),
    ),
  );
  return stack.move();
}

function handlers(controller: Controller, door: Door): Pick<Site, "request" | "upgrade"> {
  function refusal(error: unknown, left: AbortSignal): Answer {
    const meant = error instanceof HttpError;
    if (!meant && !left.aborted) controller.log.error(`The front door failed: ${messageOf(error)}`);
    const hidden = new CreelError("unexpected", "The front door failed.", { hint: "The controller's log says why." });
    const { body, ...head } = failure(meant ? error : hidden);
    return { ...head, body: Readable.from([body]) };
  }

  async function request(incoming: IncomingMessage, outgoing: ServerResponse): Promise<void> {
    using until = new DisposableStack();
    const left = new AbortController();
    outgoing.once("close", () => left.abort());
    const answer = await door
      .pass({ incoming, upgrade: false }, left.signal, until)
      .catch((error) => refusal(error, left.signal));
    // Closing on a sender who is still sending would lose it the answer.
    incoming.resume();
    await answerRequest(outgoing, answer);
  }

  async function upgrade(incoming: IncomingMessage, socket: Duplex, head: Buffer): Promise<void> {
    using until = new DisposableStack();
    until.defer(() => socket.destroy());
    const left = new AbortController();
    const leave = () => left.abort();
    if (head.length > 0) socket.unshift(head);
    socket.on("error", leave).on("end", leave).on("close", leave);
    const answer: Answer & { stream?: Duplex } = await door
      .pass({ incoming, upgrade: true }, left.signal, until)
      .catch((error) => refusal(error, left.signal));
    // The client's own bytes pass only once the gateway has agreed that they are no longer HTTP.
    if (answer.stream && answer.status === 101) {
      socket.pipe(answer.stream);
      addAbortSignal(AbortSignal.any([left.signal, controller.signal]), socket);
    }
    await answerUpgrade(socket, answer);
  }

  // Once an answer has begun, breaking it off is the only way left to say that it failed.
  return {
    request: (incoming, outgoing) => void request(incoming, outgoing).catch(() => outgoing.destroy()),
    upgrade: (incoming, socket, head) => void upgrade(incoming, socket, head).catch(() => socket.destroy()),
  };
}
