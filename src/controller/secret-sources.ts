import { secretContext } from "../config/secret-command.ts";
import { SecretResolver } from "../config/secrets.ts";
import type { Pool } from "../config/types.ts";
import type { World } from "../context/world.ts";
import type { InstanceState } from "../model/instance.ts";
import { MINUTE } from "../support/clock.ts";
import type { Controller } from "./controller.ts";

/** A secret's source may be a vault that charges for each read, and strangers must not set the pace. */
const REREAD_AFTER = 5 * MINUTE;

/** Reads secrets from their sources, for instances whose hosts cannot be asked. */
export class SecretSources {
  readonly #controller: Pick<Controller, "world" | "signal">;
  #latest: { world: World; at: number; rotatedAt: number; resolver: SecretResolver } | undefined;

  constructor(controller: Pick<Controller, "world" | "signal">) {
    this.#controller = controller;
  }

  read(pool: Pool, member: InstanceState, names: readonly string[]): ReturnType<SecretResolver["resolve"]> {
    const { world, signal } = this.#controller;
    const [at, rotatedAt] = [world.clock.now(), member.marks.rotatedAt ?? 0];
    if (this.#latest?.world !== world || at - this.#latest.at > REREAD_AFTER || rotatedAt > this.#latest.rotatedAt) {
      const resolver = new SecretResolver(secretContext(world, signal));
      this.#latest = { world, at, rotatedAt, resolver };
    }
    const secrets = Object.fromEntries(Object.entries(pool.secrets).filter(([name]) => names.includes(name)));
    return this.#latest.resolver.resolve({ ...pool, secrets }, member.name);
  }
}
