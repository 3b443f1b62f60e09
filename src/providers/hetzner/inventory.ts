import type { Clock } from "../../support/clock.ts";
import { assertFormat } from "../../support/errors.ts";
import { Inventory } from "../inventory.ts";
import { LABEL_FORMAT, Label } from "../labels.ts";
import { type Api, PAGE_SIZE } from "./api.ts";
import type { OwnedKind, Wire } from "./wire.ts";

/** One fleet's resources of one kind. Whatever lacks the fleet's label does not get past it. */
export class LabelledInventory<K extends OwnedKind> extends Inventory<Wire<K>> {
  readonly #isOurs: (item: Wire<K>) => boolean;

  constructor(kind: K, { api, fleet, clock }: { api: Api; fleet: string; clock: Clock }) {
    const isOurs = ({ id, labels }: Wire<K>) => {
      if (labels[Label.fleet] !== fleet) return false;
      assertFormat(`Hetzner's ${kind}/${id}`, Number(labels[Label.format] ?? LABEL_FORMAT), LABEL_FORMAT);
      return true;
    };
    const filter = { label_selector: `${Label.fleet}=${fleet}`, ...(kind === "images" && { type: "snapshot" }) };
    super({
      service: "Hetzner",
      fleet,
      clock,
      pageSize: PAGE_SIZE,
      list: async (signal, options) => (await api.list(kind, filter, signal, options)).filter(isOurs),
      async get(id, signal) {
        const found = await api.get(kind, id, signal);
        return found && isOurs(found) ? found : undefined;
      },
    });
    this.#isOurs = isOurs;
  }

  /** Also expects it in every list from now on. */
  claims(item: Wire<K>): boolean {
    if (!this.#isOurs(item)) return false;
    this.expect(item.id);
    return true;
  }
}
