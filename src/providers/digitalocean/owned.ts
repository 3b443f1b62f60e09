// Which droplets and snapshots are the fleet's. Nothing else gets past this file.
import type { Clock } from "../../support/clock.ts";
import { assertFormat, CreelError } from "../../support/errors.ts";
import { Inventory, LIST_LAG } from "../inventory.ts";
import { LABEL_FORMAT, Label } from "../labels.ts";
import { type Api, PAGE_SIZE } from "./api.ts";
import { words } from "./errors.ts";
import { fleetTag, type LabelSet, partsAmong, wholeSets } from "./label-sets.ts";
import type { Wire } from "./wire.ts";

export type Droplet = Wire<"droplets"> & { set: LabelSet };
export type Image = Wire<"images"> & { set: LabelSet };

interface Context {
  api: Api;
  fleet: string;
  clock: Clock;
}

/** The action that takes a snapshot accepts only a name, so the name says which tags hold the labels. */
export const markedName = (fleet: string, name: string, subject: string) => `${name} ${fleetTag(fleet)}:${subject}`;

export function unmarkedName(fleet: string, marked: string): { name: string; subject?: string | undefined } {
  const [, name = marked, subject] = new RegExp(`^(.*) ${fleetTag(fleet)}:(s[\\da-f]{10})$`, "s").exec(marked) ?? [];
  return { name, subject };
}

function readable(what: string, set: LabelSet): LabelSet {
  assertFormat(what, Number(set.labels[Label.format] ?? LABEL_FORMAT), LABEL_FORMAT);
  return set;
}

/** Tags are applied after a resource is made, so a new one may not show all of them. */
const isNew = ({ status, created_at }: Wire<"droplets" | "images">, clock: Clock) =>
  status === "new" || clock.now() < created_at + LIST_LAG;

/** To overlook it would be to buy an empty server in its place. */
function damaged(what: string, name: string, giveUp: string): CreelError {
  return new CreelError("labels_damaged", `The ${what} ${words(name)} has lost a tag that holds its labels.`, {
    hint: `Put the tag back. Or copy what you need from it, and then ${giveUp}.`,
  });
}

export function ownedDroplets({ api, fleet, clock }: Context): Inventory<Droplet> {
  const own = (wire: Wire<"droplets"> | undefined): Droplet[] => {
    if (!wire) return [];
    const parts = partsAmong(fleet, wire.tags).filter(({ subject }) => subject.startsWith("d"));
    const [set] = wholeSets(parts);
    if (set) return [{ ...wire, set: readable(`The droplet ${wire.id}`, set) }];
    if (parts.length === 0 || isNew(wire, clock)) return [];
    throw damaged("droplet", wire.name, `remove its tags that start with ${fleetTag(fleet)}`);
  };
  return new Inventory({
    service: "DigitalOcean",
    fleet,
    clock,
    pageSize: PAGE_SIZE,
    async list(signal, options) {
      const tagged = await api.list("droplets", { tag_name: fleetTag(fleet) }, signal, options);
      if (tagged.some(({ tags }) => tags.length === 0)) await assertReadsTags({ api, fleet }, signal);
      return tagged.flatMap(own);
    },
    get: async (id, signal) => own(await api.get("droplets", id, signal))[0],
  });
}

/** Without the scope `tag:read`, droplets come with no tags and no error. A tag itself is refused. */
export async function assertReadsTags({ api, fleet }: Omit<Context, "clock">, signal: AbortSignal): Promise<void> {
  await api.get("tags", fleetTag(fleet), signal);
}

export function ownedImages({ api, fleet, clock }: Context): Inventory<Image> {
  // A snapshot may inherit its droplet's tags, which do not describe it.
  const partsOf = (tags: string[], subject = "s") =>
    partsAmong(fleet, tags).filter((part) => part.subject.startsWith(subject));

  const own = async (wire: Wire<"images"> | undefined, signal: AbortSignal): Promise<Image[]> => {
    if (!wire || wire.status === "deleted") return [];
    const { name, subject } = unmarkedName(fleet, wire.name);
    const attached = partsOf(wire.tags, subject);
    let [set] = wholeSets(attached);
    if (!set && subject) {
      // Its tags were made before it was ordered, and whoever ordered it has not attached them.
      const all = (await api.list("tags", {}, signal)).map((tag) => tag.name);
      // Only the first set counts unattached. A later one is a write that has not been committed.
      set = wholeSets(partsOf(all, subject)).at(-1);
    }
    if (set) return [{ ...wire, set: readable(`The snapshot ${wire.id}`, set) }];
    if ((!subject && attached.length === 0) || isNew(wire, clock)) return [];
    // A list may still show one that has been deleted with its tags.
    if (((await api.get("images", wire.id, signal))?.status ?? "deleted") === "deleted") return [];
    throw damaged("snapshot", name, "delete it");
  };
  return new Inventory({
    service: "DigitalOcean",
    fleet,
    clock,
    pageSize: PAGE_SIZE,
    async list(signal, options) {
      const images = await api.list("images", { private: "true" }, signal, options);
      return (await Promise.all(images.map((image) => own(image, signal)))).flat();
    },
    get: async (id, signal) => (await own(await api.get("images", id, signal), signal))[0],
  });
}
