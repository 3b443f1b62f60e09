import { randomBytes } from "node:crypto";
import { z } from "zod";
import { parseDocument } from "../../store/document.ts";
import type { Store } from "../../store/store.ts";
import type { Clock } from "../../support/clock.ts";
import { digestOf, sameDigest } from "../../support/digest.ts";
import { usageError } from "../../support/errors.ts";
import { Secret } from "../../support/secret.ts";
import { closest } from "../../support/suggest.ts";
import { byNumbers } from "../../support/words.ts";

const COLLECTION = "tokens";
const FORMAT = 1;
const NAME = /^[a-z0-9][a-z0-9-]{0,62}$/;
/** A token carries its name, so checking one is a single read. */
const TOKEN = /^creel_([a-z0-9-]{1,63})_[0-9a-f]{64}$/;

export const SCOPES = ["read", "operator", "agent"] as const;
export type Scope = (typeof SCOPES)[number];

const storedSchema = z.object({
  scope: z.enum(SCOPES),
  managed: z.boolean(),
  digest: z.string(),
  createdAt: z.number(),
});

/** Who is asking. An agent's name is the one that `access` grants to. */
export interface Caller {
  name: string;
  scope: Scope;
  /** The controller made this token for the fleet's own instance of that name. */
  managed: boolean;
}

/** The controller's tokens. The store holds only digests, and is asked every time, so revoking takes effect at once. */
export class Tokens {
  readonly #store: Store;
  readonly #clock: Clock;

  constructor({ store, clock }: { store: Store; clock: Clock }) {
    this.#store = store;
    this.#clock = clock;
  }

  /** Refuses a name that is taken, except that a managed instance's new token replaces its old one. */
  async create({ name, scope, managed = false }: { name: string; scope: Scope; managed?: boolean }): Promise<Secret> {
    if (!NAME.test(name)) {
      const hint = "Use up to 63 lower-case letters, digits and hyphens, starting with a letter or digit.";
      throw usageError("bad_token_name", `${JSON.stringify(name)} cannot name a token.`, hint);
    }
    const token = `creel_${name}_${randomBytes(32).toString("hex")}`;
    await this.#store.update(COLLECTION, name, (current) => {
      if (current !== undefined && !(managed && parse(name, current).managed)) {
        const hint = `Choose another name, or run \`creel token revoke ${name}\` first.`;
        throw usageError("token_exists", `There is already a token named ${name}.`, hint);
      }
      return { format: FORMAT, scope, managed, digest: digestOf(token), createdAt: this.#clock.now() };
    });
    return new Secret(token);
  }

  async list(): Promise<(Caller & { createdAt: number })[]> {
    return [...(await this.#store.all(COLLECTION))]
      .map(([name, document]) => {
        const { scope, managed, createdAt } = parse(name, document);
        return { name, scope, managed, createdAt };
      })
      .sort((a, b) => byNumbers(a.name, b.name));
  }

  async revoke(name: string): Promise<void> {
    const names = [...(await this.#store.all(COLLECTION)).keys()];
    if (names.includes(name)) return this.#store.delete(COLLECTION, name);
    const near = closest(name, names);
    const hint = near ? `Did you mean ${near}?` : "`creel token list` shows them.";
    throw usageError("unknown_token", `There is no token named ${JSON.stringify(name)}.`, hint);
  }

  /** Whose token this is, if it is one. */
  async identify(token: string): Promise<Caller | undefined> {
    const name = TOKEN.exec(token)?.[1];
    const document = name && (await this.#store.get(COLLECTION, name));
    if (!name || !document) return undefined;
    const { scope, managed, digest } = parse(name, document);
    return sameDigest(digestOf(token), digest) ? { name, scope, managed } : undefined;
  }
}

function parse(name: string, document: unknown): z.infer<typeof storedSchema> {
  return parseDocument(`The token ${name}`, FORMAT, storedSchema, document);
}
