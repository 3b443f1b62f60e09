import { z } from "zod";

const party = z.object({ id: z.number() });

const messageSchema = z.object({
  chat: party,
  from: party.optional(),
  sender_chat: party.optional(),
  text: z.string().optional(),
  caption: z.string().optional(),
  is_topic_message: z.boolean().optional(),
  message_thread_id: z.number().optional(),
  reply_to_message: z.object({ from: party.optional(), forum_topic_created: z.unknown().optional() }).optional(),
  entities: z.array(z.object({ user: party.optional() })).default([]),
});

const updateSchema = z.object({
  update_id: z.number(),
  message: messageSchema.optional(),
  channel_post: messageSchema.optional(),
  callback_query: z.object({ from: party, message: messageSchema.optional() }).optional(),
});

/** Something that a person said to a bot, or the press of one of its buttons. */
export interface Message {
  update: number;
  /** Negative for a group or channel. */
  chat: number;
  topic: number | undefined;
  sender: number;
  text: string;
  /** The users and bots that it replies to or names by id. */
  addressees: number[];
}

/** Undefined for an update that no agent answers, such as an edit or a reaction. */
export function messageIn(update: unknown): Message | undefined {
  const parsed = updateSchema.safeParse(update).data;
  const press = parsed?.callback_query;
  const message = parsed?.message ?? parsed?.channel_post ?? press?.message;
  if (!parsed || !message) return undefined;
  const { chat, from, sender_chat, reply_to_message: quoted } = message;
  // Every message in a topic counts as a reply to the one that opened the topic.
  const repliesTo = quoted?.forum_topic_created ? undefined : quoted?.from;
  const addressees = press ? [from] : [repliesTo, ...message.entities.map(({ user }) => user)];
  return {
    update: parsed.update_id,
    chat: chat.id,
    topic: message.is_topic_message ? message.message_thread_id : undefined,
    sender: (press?.from ?? from ?? sender_chat ?? chat).id,
    text: message.text ?? message.caption ?? "",
    addressees: addressees.flatMap((each) => each?.id ?? []),
  };
}
