import PQueue from "p-queue";
import ssh2 from "ssh2";
import { type CreelError, usageError } from "../../support/errors.ts";
import type { Secret } from "../../support/secret.ts";
import type { Encrypted } from "./identity.ts";

/** Asks a person, without echo. An empty answer declines. */
export type AskSecret = (question: string) => Promise<string>;

const TRIES = 3;

/** Opens keys that have a passphrase. However many hosts want a key, a person is asked for it once. */
export class Passphrases {
  readonly #ask: AskSecret | undefined;
  readonly #turns = new PQueue({ concurrency: 1 });
  /** Null stands for a key that the person did not open. */
  readonly #keys = new Map<string, ssh2.ParsedKey | null>();

  constructor(ask: AskSecret | undefined) {
    this.#ask = ask;
  }

  opened({ where }: Encrypted): ssh2.ParsedKey | undefined {
    return this.#keys.get(where) ?? undefined;
  }

  async open(identity: Encrypted): Promise<ssh2.ParsedKey> {
    const { where } = identity;
    await this.#turns.add(async () => {
      if (!this.#keys.has(where)) this.#keys.set(where, await this.#askFor(identity));
    });
    const key = this.opened(identity);
    if (!key) throw stillEncrypted(where);
    return key;
  }

  async #askFor({ where, text }: Encrypted): Promise<ssh2.ParsedKey | null> {
    for (let tried = 0; tried < TRIES; tried++) {
      const answer = await this.#ask?.(`${tried > 0 ? "That was wrong. " : ""}Passphrase for ${where}: `);
      if (!answer) break;
      const key = decrypt(text, answer);
      if (key) return key;
    }
    return null;
  }
}

function decrypt(text: Secret, passphrase: string): ssh2.ParsedKey | undefined {
  const key = ssh2.utils.parseKey(text.reveal(), passphrase);
  return key instanceof Error ? undefined : key;
}

export function stillEncrypted(where: string): CreelError {
  const hint =
    "Add the key with ssh-add. In a terminal, commands other than `serve` and `run` ask for the passphrase instead.";
  return usageError(
    "ssh_key_encrypted",
    `The SSH key in ${where} has a passphrase, and ssh-agent does not hold it.`,
    hint,
  );
}
