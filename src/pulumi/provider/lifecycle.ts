import { randomUUID } from "node:crypto";
import { isDeepStrictEqual } from "node:util";
import { type dynamic, runtime } from "@pulumi/pulumi";
import { z } from "zod";
import { CreelError, messageOf } from "../../support/errors.ts";
import { redact } from "../../support/secret.ts";
import { configOf, definitionIn, validate } from "./definition.ts";
import type { Kind, Properties, Subject } from "./kind.ts";
import { look } from "./view.ts";

const stored = z.object({ owner: z.string(), drift: z.array(z.string()) });

/**
 * Which resource of this update answers for each thing. A create adopts what exists, so after a rename in the program
 * Pulumi's delete of the old resource would otherwise remove the servers that the new one has just taken over.
 */
const owners = new Map<string, string>();

function ownerKey({ config }: Subject<unknown>, kind: string, id: string): string {
  return [config.provider.type, config.name, kind, id].join("/");
}

/** Pulumi's six operations for one kind of resource. `check` and `diff` read the working tree, and nothing else. */
export function lifecycle<Args>(name: string, kind: Kind<Args>): dynamic.ResourceProvider<Properties, Properties> {
  const subjectOf = (properties: Properties): Subject<Args> => {
    const definition = definitionIn(properties);
    return { args: kind.args.parse(properties), definition, config: configOf(definition), properties };
  };
  const identity = (subject: Subject<Args>) => ownerKey(subject, name, kind.identify(subject));
  const keysOf = (subject: Subject<Args>, id: string) =>
    [ownerKey(subject, name, id), kind.machine?.(subject) ?? []].flat();
  const find = async (subject: Subject<Args>, id: string) => kind.read(await look(subject.definition), subject, id);
  const stateOf = async (subject: Subject<Args>, id: string, owner: string, before: Properties = {}) => {
    for (const key of keysOf(subject, id)) owners.set(key, owner);
    const found = await find({ ...subject, properties: { ...before, ...subject.properties } }, id);
    return found && { ...subject.properties, ...found.outputs, owner, drift: [] };
  };

  return {
    async check(olds, news) {
      if (hasUnknown(news)) {
        const derived = Object.keys(olds).filter((key) => key !== "drift");
        return { inputs: { ...Object.fromEntries(derived.map((key) => [key, runtime.unknownValue])), ...news } };
      }
      try {
        validate(definitionIn(news));
        const subject = subjectOf(news);
        kind.identify(subject);
        return { inputs: { ...news, ...(await kind.goal?.(subject)) } };
      } catch (error) {
        return { failures: [{ property: "", reason: explain(error) }] };
      }
    },

    diff: explained(async (id, olds, news) => {
      const { owner, drift } = stored.parse(olds);
      const before = subjectOf(olds);
      owners.set(ownerKey(before, name, id), owner);
      // A replacement costs an agent's memory, so none is announced on a guess.
      if (hasUnknown(news)) return { changes: true };
      const after = subjectOf(news);
      if (identity(before) !== identity(after)) {
        owners.delete(ownerKey(before, name, id));
        return { changes: true, replaces: ["definition"] };
      }
      const outgrown = kind.outgrown?.(olds, after);
      if (outgrown) return { changes: true, replaces: [outgrown], deleteBeforeReplace: true };
      const keys = Object.keys(news);
      return { changes: drift.length > 0 || !isDeepStrictEqual(watched(before, keys), watched(after, keys)) };
    }),

    create: explained(async (inputs) => {
      const subject = subjectOf(inputs);
      const owner = randomUUID();
      const planned = kind.identify(subject);
      const made = await kind.apply(subject, undefined).catch(async (error: unknown) => {
        // Pulumi keeps track of a resource whose error has an id, and updates it next time. It may be billed already.
        const properties = await stateOf(subject, planned, owner).catch(() => undefined);
        if (!properties) throw error;
        const reasons = [explain(error)];
        throw new Unfinished(planned, { ...properties, drift: ["its creation failed"] }, reasons);
      });
      const id = made ?? planned;
      return { id, outs: (await stateOf(subject, id, owner)) ?? vanished(id) };
    }),

    update: explained(async (id, olds, news) => {
      const subject = subjectOf(news);
      await kind.apply(subject, id);
      return { outs: (await stateOf(subject, id, stored.parse(olds).owner, olds)) ?? vanished(id) };
    }),

    read: explained(async (id, state = {}) => {
      const found = await find(subjectOf(state), id);
      if (!found) return { id: "" };
      const { outputs, drift } = found;
      const inputs = Object.entries(state).filter(([key]) => !(key in outputs || key in stored.shape));
      // As an input that the program lacks, the drift shows in the next preview.
      const shown = drift.length > 0 ? { drift } : {};
      return { id, props: { ...state, ...outputs, drift }, inputs: { ...Object.fromEntries(inputs), ...shown } };
    }),

    delete: explained(async (id, state) => {
      const subject = subjectOf(state);
      const keys = keysOf(subject, id);
      const { owner } = stored.parse(state);
      if (keys.some((key) => (owners.get(key) ?? owner) !== owner)) return;
      for (const key of keys) owners.delete(key);
      await kind.remove?.(subject, id, (other, otherId) => owners.has(ownerKey(subject, other, otherId)));
    }),
  };
}

/**
 * A resource that is not updated keeps its old settings for refresh and delete, so those by which the fleet is reached
 * count for all. Any other reaches a resource through its goal, or not at all.
 */
function watched({ properties, definition, config }: Subject<unknown>, keys: readonly string[]): unknown[] {
  const { file, finalSnapshot } = definition;
  const reached = config.pools.flatMap(({ hosts, loadBalancer }) => [hosts, loadBalancer ?? []].flat());
  const inputs = keys.filter((key) => key !== "definition").map((key) => properties[key]);
  return [file, finalSnapshot, config.provider, config.backups, reached, ...inputs];
}

function hasUnknown(value: unknown): boolean {
  return value === runtime.unknownValue || (typeof value === "object" && Object.values(value ?? {}).some(hasUnknown));
}

function vanished(id: string): never {
  throw new CreelError("vanished", `${id} no longer exists.`, { hint: "Run `pulumi up --refresh`." });
}

class Unfinished extends Error {
  readonly id: string;
  readonly properties: Properties;
  readonly reasons: string[];

  constructor(id: string, properties: Properties, reasons: string[]) {
    super(reasons.join("\n"));
    this.id = id;
    this.properties = properties;
    this.reasons = reasons;
  }
}

function explain(error: unknown): string {
  if (error instanceof z.ZodError) return z.prettifyError(error);
  return redact(error instanceof CreelError ? `${error.message}\n  ${error.hint}` : messageOf(error));
}

/** Pulumi shows an error's message alone, so the hint goes into it. */
function explained<Given extends unknown[], Result>(operation: (...given: Given) => Promise<Result>) {
  return (...given: Given) =>
    operation(...given).catch((error: unknown) => {
      throw error instanceof Unfinished ? error : new Error(explain(error));
    });
}
