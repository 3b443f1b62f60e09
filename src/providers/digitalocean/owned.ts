// Which droplets and snapshots are the fleet's. Nothing else gets past this file.
import type { Clock } from "../../support/clock.ts";
import { assertFormat, CreelError } from "../../support/errors.ts";
import { Inventory } from "../inventory.ts";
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

export function ownedDroplets({ api, fleet, clock }: Context): Inventory<Droplet> {
  const own = (wire: Wire<"droplets"> | undefined): Droplet[] => {
    const parts = partsAmong(fleet, wire?.tags ?? []).filter(({ subject }) => subject.startsWith("d"));
    if (!wire || parts.length === 0) return [];
    const [set] = wholeSets(parts);
    if (set) return [{ ...wire, set: readable(`The droplet ${wire.id}`, set) }];
    // To overlook it would be to buy an empty server in its place.
    throw new CreelError("labels_damaged", `The droplet ${words(wire.name)} has lost a tag that holds its labels.`, {
      hint: `Put the tag back. Or copy what you need from the droplet, and remove all of its ${fleetTag(fleet)} tags.`,
    });
  };
  return new Inventory({
    service: "DigitalOcean",
    fleet,
    clock,
    pageSize: PAGE_SIZE,
    list: async (signal, options) =>
      (await api.list("droplets", { tag_name: fleetTag(fleet) }, signal, options)).flatMap(own),
    get: async (id, signal) => own(await api.get("droplets", id, signal))[0],
  });
}

export function ownedImages({ api, fleet, clock }: Context): Inventory<Image> {
  // A snapshot may inherit its droplet's tags, which do not describe it.
  const newest = (tags: string[], subject = "s") =>
    wholeSets(partsAmong(fleet, tags).filter((part) => part.subject.startsWith(subject)))[0];

  const own = async (wire: Wire<"images"> | undefined, signal: AbortSignal): Promise<Image[]> => {
    if (!wire || wire.status === "deleted") return [];
    const { subject } = unmarkedName(fleet, wire.name);
    let set = newest(wire.tags, subject);
    if (!set && subject) {
      // Its tags were made before it was ordered, and whoever ordered it has not attached them.
      const all = await api.list("tags", {}, signal);
      set = newest(
        all.map(({ name }) => name),
        subject,
      );
    }
    return set ? [{ ...wire, set: readable(`The snapshot ${wire.id}`, set) }] : [];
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
