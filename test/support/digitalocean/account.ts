import { SECOND } from "../../../src/support/clock.ts";
import { regions, sizes, stockImages } from "./offer.ts";
import { notFound, refuse } from "./refusal.ts";

/** What nobody can know without a live account. The provider must cope with either setting of each. */
export const QUIRKS = {
  /** How long each action takes, by type. */
  durations: { default: 4 * SECOND, create: 25 * SECOND, snapshot: 70 * SECOND, transfer: 200 * SECOND },
  /** How long something new is missing from lists. */
  listLag: 0,
  /** How long a new droplet is not found. */
  notFoundFor: 0,
  /** How long reads go on showing a resource's tags, and a tag's count, as they were. */
  tagLag: 0,
  /** How long a new droplet shows only some of its tags. */
  firstTagsLag: 0,
  tagsPerDroplet: Number.POSITIVE_INFINITY,
  snapshotsInheritTags: false,
  /** Whether a snapshot is listed while it is being taken. */
  listsPendingSnapshots: false,
  runningAfterRebuild: true,
  /** Whether cloud-init runs again after a rebuild from the droplet's own snapshot. */
  firstBootAfterRebuild: false,
  /** Whether a member that leaves its load balancer loses its open connections. */
  cutsConnections: false,
  oldestActionFirst: false,
  failedCreateLeavesDroplet: false,
  guestIgnoresShutdown: false,
};

export const OTHER_WAY = {
  listLag: 20 * SECOND,
  notFoundFor: 5 * SECOND,
  tagLag: 5 * SECOND,
  firstTagsLag: 8 * SECOND,
  oldestActionFirst: true,
  tagsPerDroplet: 16,
  snapshotsInheritTags: true,
  listsPendingSnapshots: true,
  runningAfterRebuild: false,
  firstBootAfterRebuild: true,
  cutsConnections: true,
  failedCreateLeavesDroplet: true,
  guestIgnoresShutdown: true,
};

/** One DigitalOcean account: its resources in their wire shape, and the actions that change them. */
export class Account {
  regions = structuredClone(regions);
  sizes = structuredClone(sizes);
  images = structuredClone(stockImages);
  droplets = [];
  ssh_keys = [];
  firewalls = [];
  load_balancers = [];
  certificates = [];
  actions = [];
  /** Each tag's name as it was first written, by that name in lower case. */
  tags = new Map();
  /** By droplet id: what its first boot was given. */
  seeds = new Map();
  dropletLimit = 25;
  status = "active";
  /** Entries such as "s-2vcpu-4gb@fra1", which are listed and cannot be ordered. */
  soldOut = new Set();
  /** Set while a request is handled whose action must fail. */
  sabotaged = false;
  #lastId = 400_000_000;
  /** By resource: when it was made, and each of its sets of tags since. */
  #histories = new Map();

  constructor({ emulator, machines, quirks }) {
    this.emulator = emulator;
    this.clock = emulator.clock;
    this.machines = machines;
    this.quirks = { ...QUIRKS, ...quirks };
  }

  timestamp() {
    return new Date(this.clock.now()).toISOString().replace(/\.\d+/, "");
  }

  nextId() {
    return ++this.#lastId;
  }

  add(kind, fields) {
    const number = this.nextId();
    const hasUuid = ["firewalls", "load_balancers", "certificates"].includes(kind);
    const id = hasUuid ? `00000000-0000-4000-8000-000${number}` : number;
    const resource = { id, created_at: this.timestamp(), ...fields };
    this[kind].push(resource);
    this.#histories.set(resource, [{ at: this.clock.now(), tags: fields.tags ?? [] }]);
    return resource;
  }

  find(kind, id) {
    return this[kind].find((resource) => String(resource.id) === String(id)) ?? notFound();
  }

  remove(kind, resource) {
    this[kind] = this[kind].filter((other) => other !== resource);
    this.#histories.delete(resource);
  }

  age(resource) {
    return this.clock.now() - (this.#histories.get(resource)?.[0].at ?? 0);
  }

  /** Gives the spelling that counts. */
  ensureTag(name) {
    if (!/^[\w:-]{1,255}$/.test(name)) refuse("tag name is invalid");
    if (!this.tags.has(name.toLowerCase())) this.tags.set(name.toLowerCase(), name);
    return this.tags.get(name.toLowerCase());
  }

  setTags(resource, tags) {
    resource.tags = tags;
    this.#histories.get(resource).push({ at: this.clock.now(), tags });
  }

  /** The tags that a read shows now. */
  shownTags(resource) {
    if (resource.size && this.age(resource) < this.quirks.firstTagsLag) return resource.tags.slice(0, -1);
    const history = this.#histories.get(resource) ?? [{ tags: [] }];
    return (history.findLast(({ at }) => at + this.quirks.tagLag <= this.clock.now()) ?? history[0]).tags;
  }

  actionsOn({ id }) {
    return this.actions.filter(({ resource_id }) => resource_id === id);
  }

  running(resource) {
    return this.actionsOn(resource).find(({ status }) => status === "in-progress");
  }

  unlocked(kind, id) {
    const resource = this.find(kind, id);
    return this.running(resource) ? refuse("Droplet already has a pending event.") : resource;
  }

  /** Starts an action, which locks its resource. `work` runs once its time has passed; `undo` runs if it fails. */
  act(type, resource, work, undo = () => {}) {
    const action = {
      id: this.nextId(),
      type,
      status: "in-progress",
      started_at: this.timestamp(),
      completed_at: null,
      resource_id: resource.id,
      resource_type: resource.size ? "droplet" : "image",
    };
    const { sabotaged } = this;
    this.actions.push(action);
    this.later(type, async () => {
      try {
        if (sabotaged) throw new Error("Sabotaged.");
        await work();
        action.status = "completed";
      } catch {
        undo();
        action.status = "errored";
      }
      action.completed_at = this.timestamp();
    });
    return action;
  }

  later(type, work) {
    const { durations } = this.quirks;
    this.emulator.background(this.emulator.sleep(durations[type] ?? durations.default).then(work));
  }
}
