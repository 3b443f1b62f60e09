import { MINUTE, SECOND } from "../../../src/support/clock.ts";
import { messageOf } from "../../../src/support/errors.ts";
import { checkLabels } from "./listing.ts";
import { balancerTypes, locations, serverTypes, stockImages } from "./offer.ts";
import { refuse } from "./refusal.ts";

/** What nobody can know without a live project. The provider must cope with either setting of each. */
export const QUIRKS = {
  /** How long each action takes, by command. */
  durations: { default: 4 * SECOND, create_server: 25 * SECOND, create_image: 70 * SECOND, health: 9 * SECOND },
  runningAfterRebuild: true,
  failedCreateLeavesServer: true,
  /** How long a deleted server's name stays taken. */
  nameHeld: 0,
  /** How long a new server or snapshot is missing from lists. */
  listLag: 0,
  /** Whether the addresses that come with a server go with it. */
  autoDeleteAddresses: true,
  guestIgnoresShutdown: false,
  /** Whether a finished action is forgotten at once. */
  forgetsActions: false,
  serverQuota: Number.POSITIVE_INFINITY,
  snapshotQuota: 30,
  /** Whether `available` shows what is sold out. */
  showsStock: true,
  /** Whether replies have the changes made after the OpenAPI document was published. */
  laterChanges: true,
};

export const OTHER_WAY = {
  runningAfterRebuild: false,
  failedCreateLeavesServer: false,
  nameHeld: MINUTE,
  listLag: 20 * SECOND,
  autoDeleteAddresses: false,
  guestIgnoresShutdown: true,
  forgetsActions: true,
  laterChanges: false,
};

/** One Hetzner project: its resources in their wire shape, and the actions that change them. */
export class Project {
  locations = locations;
  server_types = structuredClone(serverTypes);
  load_balancer_types = balancerTypes;
  images = structuredClone(stockImages);
  servers = [];
  primary_ips = [];
  ssh_keys = [];
  firewalls = [];
  networks = [];
  load_balancers = [];
  certificates = [];
  actions = [];
  /** The ids of servers whose guest is shutting down. */
  goingDown = new Set();
  /** By server id: what its first boot was given. */
  seeds = new Map();
  /** Entries such as "cx23@fsn1". */
  soldOut = new Set();
  /** The same, for what is listed as not available and can still be ordered. */
  unlisted = new Set();
  /** Ids of servers that fail a load balancer's health check. */
  unhealthy = new Set();
  /** Set while a request is handled whose action must fail. */
  sabotaged = false;
  #lastId = 500_000_000;

  constructor({ emulator, machines, quirks }) {
    this.emulator = emulator;
    this.clock = emulator.clock;
    this.machines = machines;
    this.quirks = { ...QUIRKS, ...quirks };
  }

  nextId() {
    return ++this.#lastId;
  }

  timestamp() {
    return new Date(this.clock.now()).toISOString();
  }

  /** By id or name, as Hetzner takes either. */
  find(kind, reference, code = "not_found") {
    const found = this[kind].find(({ id, name }) => String(id) === String(reference) || name === reference);
    return found ?? refuse(code, `${reference} is not among the ${kind}`);
  }

  add(kind, { labels, ...fields }) {
    if (fields.name && this[kind].some(({ name }) => name === fields.name)) refuse("uniqueness_error", "name is used");
    const resource = {
      id: fields.id ?? this.nextId(),
      created: this.timestamp(),
      labels: checkLabels(labels),
      ...fields,
    };
    this[kind].push(resource);
    return resource;
  }

  remove(kind, resource) {
    this[kind] = this[kind].filter((other) => other !== resource);
  }

  /** Whether a server has been told to shut down. The API goes on calling it running. */
  isShuttingDown({ id }) {
    const signals = ({ command, status, resources }) =>
      command === "shutdown_server" && status === "running" && resources[0].id === id;
    return this.goingDown.has(id) || this.actions.some(signals);
  }

  isLocked({ id }) {
    return this.actions.some(({ status, resources }) => status === "running" && resources[0].id === id);
  }

  unlocked(kind, id) {
    const resource = this.find(kind, id);
    return this.isLocked(resource) ? refuse("locked", "another action is running") : resource;
  }

  /** Starts an action, which locks its resource. `work` runs once its time has passed; `undo` runs if it fails. */
  act(command, type, { id }, work, { undo, after } = {}) {
    const action = {
      id: this.nextId(),
      command,
      status: "running",
      progress: 0,
      started: this.timestamp(),
      finished: null,
      resources: [{ id, type }],
      error: null,
    };
    const sabotaged = this.sabotaged;
    const run = async () => {
      try {
        await after?.done;
        if (after?.error) throw new Error(after.error.message);
        await this.pause(command);
        if (sabotaged) throw new Error("Action failed");
        await work?.();
        action.status = "success";
      } catch (error) {
        undo?.();
        Object.assign(action, { status: "error", error: { code: "action_failed", message: messageOf(error) } });
      }
      Object.assign(action, { progress: 100, finished: this.timestamp() });
    };
    this.actions.push(action);
    return Object.defineProperty(action, "done", { value: this.emulator.background(run()) });
  }

  pause(command) {
    const { durations } = this.quirks;
    return this.emulator.sleep(durations[command] ?? durations.default);
  }
}
