import PQueue from "p-queue";
import { messageOf } from "../support/errors.ts";
import { Secret } from "../support/secret.ts";
import { readText } from "../support/text.ts";
import { credentialsOf } from "./credentials.ts";
import { shortName } from "./names.ts";
import { absolute } from "./paths.ts";
import { runSecretCommand, type SecretContext } from "./secret-command.ts";
import type { Pool, SecretSource } from "./types.ts";

/** A vault is asked for a large fleet's secrets a few at a time. */
const READS_AT_ONCE = 8;
/** A shorter credential is a placeholder, and would be found inside other values by chance. */
const SHORTEST_CREDENTIAL = 12;

export interface ResolvedSecrets {
  values: Record<string, Secret>;
  /** Each reason is a clause, such as "the variable KEY is not set". */
  missing: { name: string; reason: string }[];
}

/** Fills in `${INSTANCE}`. A short name has only letters, digits and inner hyphens, so it is plain text to a shell. */
export function sourceFor(source: SecretSource, short: string): SecretSource {
  const fill = (text: string, name = short) => text.replaceAll("${INSTANCE}", name);
  if ("env" in source) return { env: fill(source.env, short.toUpperCase().replaceAll("-", "_")) };
  return "file" in source ? { file: fill(source.file) } : { command: fill(source.command) };
}

/** Equal for two instances exactly when they would read the same source. */
export function secretOrigin(source: SecretSource, pool: Pool, instance: string): string {
  return JSON.stringify(sourceFor(source, shortName(pool, instance)));
}

const BOT_TOKEN = /(?<!\d)(\d+):[\w-]{20,}/g;

/** Whether a value holds a token of this token's Telegram bot. The digits before the colon name the bot. */
export function holdsBot(value: Secret, token: Secret): boolean {
  return botsIn(value).some((bot) => botsIn(token).includes(bot));
}

function botsIn(value: Secret): (string | undefined)[] {
  return [...value.reveal().matchAll(BOT_TOKEN)].map(([, bot]) => bot);
}

/** Reads each distinct source once, however many instances use it. Make one an operation, so that it sees new values. */
export class SecretResolver {
  readonly #context: SecretContext;
  readonly #alertBot: SecretSource | undefined;
  readonly #reads = new Map<string, Promise<Secret>>();
  readonly #queue = new PQueue({ concurrency: READS_AT_ONCE });

  /** `alertBot` is the source of the controller's own bot token, which no instance is given. */
  constructor(context: SecretContext, alertBot?: SecretSource) {
    this.#context = context;
    this.#alertBot = alertBot;
  }

  async resolve(pool: Pool, instance: string): Promise<ResolvedSecrets> {
    const outcomes = await Promise.all(
      Object.entries(pool.secrets).map(([name, source]) =>
        this.#readForInstance(sourceFor(source, shortName(pool, instance))).then(
          (value) => ({ name, value }),
          (error: unknown) => ({ name, reason: messageOf(error).replace(/\.$/, "") }),
        ),
      ),
    );
    this.#context.signal.throwIfAborted();
    return {
      values: Object.fromEntries(outcomes.flatMap((read) => ("value" in read ? [[read.name, read.value]] : []))),
      missing: outcomes.filter((read) => "reason" in read),
    };
  }

  async #readForInstance(source: SecretSource): Promise<Secret> {
    const value = await this.#readOnce(source);
    if (!this.#alertBot || botsIn(value).length === 0) return value;
    // A machine that only deploys need not have that token. The controller looks again.
    const token = await this.#readOnce(this.#alertBot).catch(() => undefined);
    if (!token || !holdsBot(value, token)) return value;
    throw new Error("it is a token of the bot in alerts.telegram, which must never reach an instance");
  }

  #readOnce(source: SecretSource): Promise<Secret> {
    const origin = JSON.stringify(source);
    const read = this.#reads.get(origin) ?? this.#queue.add(() => readSecret(source, this.#context));
    this.#reads.set(origin, read);
    return read;
  }
}

/** Rejects with a clause that says why not, such as "the variable KEY is not set". */
export async function readSecret(source: SecretSource, context: SecretContext): Promise<Secret> {
  context.signal.throwIfAborted();
  const { what, text } = await readSource(source, context);
  if (text === undefined) throw new Error(`${what} is not set`);
  const value = text.trim();
  if (value === "") throw new Error(`${what} is empty`);
  const credential = credentialsOf(context.provider).find((name) => {
    const held = context.env[name]?.trim() ?? "";
    const isKeyFile = "file" in source && held !== "" && absolute(context.dir, held) === source.file;
    return isKeyFile || (held.length >= SHORTEST_CREDENTIAL && value.includes(held));
  });
  if (credential) throw new Error(`${what} holds ${credential}, which must never reach an instance`);
  return new Secret(value);
}

async function readSource(source: SecretSource, context: SecretContext) {
  if ("env" in source) return { what: `the variable ${source.env}`, text: context.env[source.env] };
  if ("file" in source) return { what: source.file, text: await readText(source.file) };
  return { what: "its command's output", text: await runSecretCommand(source.command, context) };
}
