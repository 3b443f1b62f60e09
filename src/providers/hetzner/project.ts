import type { Clock } from "../../support/clock.ts";
import type { ApiOptions } from "../http/bearer.ts";
import type { Notify } from "../http/handler.ts";
import { ownership } from "../labels.ts";
import { because } from "../writes.ts";
import { Actions } from "./actions.ts";
import { Api } from "./api.ts";
import { nameTaken } from "./errors.ts";
import { LabelledInventory } from "./inventory.ts";
import { Offer } from "./offer.ts";
import type { OwnedKind, Wire } from "./wire.ts";
import { Writer } from "./writer.ts";

/** One fleet's view of a Hetzner project, which every part of the provider works through. */
export interface Project {
  fleet: string;
  clock: Clock;
  notify: Notify | undefined;
  api: Api;
  actions: Actions;
  writer: Writer;
  offer: Offer;
  owned: { [K in OwnedKind]: LabelledInventory<K> };
}

export function openProject({ fleet, ...options }: ApiOptions & { fleet: string }): Project {
  const { clock, notify } = options;
  const api = new Api(options);
  const actions = new Actions(api, clock);
  const inventory = <K extends OwnedKind>(kind: K) => new LabelledInventory(kind, { api, fleet, clock });
  return {
    fleet,
    clock,
    notify,
    api,
    actions,
    writer: new Writer(api, actions, clock),
    offer: new Offer(api, clock),
    owned: {
      servers: inventory("servers"),
      images: inventory("images"),
      load_balancers: inventory("load_balancers"),
      firewalls: inventory("firewalls"),
      networks: inventory("networks"),
      ssh_keys: inventory("ssh_keys"),
      primary_ips: inventory("primary_ips"),
    },
  };
}

/** The fleet's resource of that name. It is an error if another owner has the name. */
export async function ownNamed<K extends OwnedKind>(
  { api, owned, fleet }: Project,
  kind: K,
  name: string,
  signal: AbortSignal,
): Promise<Wire<K> | undefined> {
  const found = await api.named(kind, name, signal);
  if (found && !owned[kind].claims(found)) throw nameTaken(kind.slice(0, -1).replace("_", " "), name, fleet);
  return found;
}

/** Creates a resource whose name is unique, or adopts the one that an earlier attempt or another process made. */
export async function createNamed<K extends OwnedKind>(
  project: Project,
  kind: K,
  fields: { name: string; labels?: Record<string, string> } & Record<string, unknown>,
  signal: AbortSignal,
) {
  const body = { ...fields, labels: { ...fields.labels, ...ownership(project.fleet) } };
  const look = () => ownNamed(project, kind, fields.name, signal);
  try {
    const creation = await project.writer.create(kind, { path: `/${kind}`, body, signal }, look);
    project.owned[kind].claims(creation.resource);
    return creation;
  } catch (error) {
    const resource = because(error, "uniqueness_error") && (await look());
    if (resource) return { resource, actions: [] };
    throw error;
  }
}
