import { duplexPair } from "node:stream";
import { parseAuthorizedLine } from "../../../src/host/authorized-keys.ts";
import { EMPTY_RECORD } from "../../../src/host/record.ts";
import { GATEWAY_TOKEN, TRANSCRIPTS } from "../../../src/openclaw/gateway.ts";
import { dayOf, isPausedBy, sum } from "../../../src/plugin/spend.ts";
import { SECOND } from "../../../src/support/clock.ts";
import { byNumbers } from "../../../src/support/words.ts";
import { Skill } from "./release.ts";

const SSH_STARTS_IN = 2 * SECOND;
const GATEWAY_STARTS_IN = 3 * SECOND;

/** Whatever is in a disk is replaced and never changed in place, so a shallow copy is a snapshot. */
export const EMPTY_DISK = {
  hostKey: undefined,
  /** The lines of authorized_keys, as `{ key, name, managed }`. */
  keys: [],
  setup: undefined,
  record: EMPTY_RECORD,
  /** By id: `{ manifest, files, edited }`. */
  releases: {},
  current: undefined,
  secrets: {},
  /** What controller.json holds. */
  controller: undefined,
  modelLimits: undefined,
  /** What the plugin has counted, and what OpenClaw finds in its transcripts. */
  counts: [],
  transcribed: [],
  /** Whether the gateway starts with the machine. */
  enabled: false,
  /** The agent's memory, and the newest OpenClaw that has opened it. */
  state: { version: undefined, messages: [] },
  archives: {},
  setAside: [],
  nextJobAt: undefined,
  /** What `host.telegramState` gives. */
  telegram: { paired: [], queued: [] },
  damaged: false,
};

/** A disk after first boot. As with cloud-init, a key that it brings replaces the lines that the disk has for it. */
export function afterFirstBoot(disk = EMPTY_DISK, userData = "", providerKeys = []) {
  const hostKey = /ed25519_public: (.*)/.exec(userData)?.[1];
  const lines = [...providerKeys, ...(userData.match(/(?<=^ {2}- )ssh-.*/gm) ?? [])];
  const brought = lines.map(parseAuthorizedLine);
  const keys = [...disk.keys.filter(({ key }) => !brought.some((line) => line.key === key)), ...brought];
  return { ...disk, hostKey, keys };
}

/** One server: its disk, its power and its gateway's process. */
export class Machine {
  id;
  name;
  disk = { ...EMPTY_DISK };
  /** The running gateway: `{ release, config, exposure, secrets, startedAt, suspension, lastTurnAt, frozen }`. */
  process = undefined;
  /** How often a gateway was started. */
  starts = 0;
  /** How often a gateway was asked about its channels. */
  channelQuestions = 0;
  /** Whether its gateway has crashed since the holder of its lock last spoke to it. */
  diedUnseen = false;
  /** The snapshot from before its damage, if its gateway was down already, so that Creel does not restore it. */
  excusedBy = undefined;
  lock = undefined;
  connections = new Set();
  /** What `host.listen` opened, by port. */
  forwards = new Map();
  lastPort = 40_000;
  /** For tests to set. */
  unreachable = false;
  diskFull = false;
  chatUnreachable = false;
  revokedTokens = [];
  /** Whether a person has logged in to the channels that need it. */
  linked = false;
  /** Turns run until this time. */
  busyUntil = 0;
  /** Merged over the signals of a quiet gateway. A function is asked each time, and null is a missing plugin. */
  signals = {};
  /** `missing` is a plugin from before it counted, `ignores` one that counts and never pauses, and `lies` one that does neither. `fails` answers 500. */
  meter = "sound";
  /** What all its model calls have cost, and what the turn of a smoke test or a chat costs. */
  billed = 0;
  turnCost = 0;
  /** Gives the stream that `host.tunnel` gives. */
  tunnel = undefined;
  /** Gives what a command that `host.attach` runs prints. */
  prints = undefined;
  #clock;
  #upSince = Infinity;

  constructor(id, name, clock) {
    this.id = id;
    this.name = name;
    this.#clock = clock;
  }

  copy(clock) {
    const copy = Object.assign(new Machine(this.id, this.name, clock), this, {
      connections: new Set(),
      lock: undefined,
    });
    copy.#upSince = this.#upSince;
    return Object.assign(copy, { disk: { ...this.disk }, process: this.process && { ...this.process } });
  }

  get answers() {
    return !this.unreachable && this.#clock.now() >= this.#upSince + SSH_STARTS_IN;
  }

  get release() {
    return this.disk.releases[this.disk.current];
  }

  get service() {
    return this.process ? "running" : this.disk.enabled ? "failed" : "stopped";
  }

  get suspended() {
    return this.process?.suspension?.expiresAt > this.#clock.now();
  }

  get busy() {
    return this.process !== undefined && this.#clock.now() < this.busyUntil;
  }

  get ready() {
    const sound = !this.disk.damaged && !this.disk.state.corrupt && !this.process?.frozen;
    return !!this.process && sound && this.#clock.now() >= this.process.startedAt + GATEWAY_STARTS_IN;
  }

  /** Whether its gateway takes messages from its channels, and runs its jobs. */
  get onChannels() {
    return this.process !== undefined && !this.process.isolated;
  }

  /** The token that the running gateway accepts. */
  get token() {
    return this.process?.secrets[GATEWAY_TOKEN]?.reveal();
  }

  get messages() {
    return this.disk.state.messages.map(({ message }) => message);
  }

  /** The current release's skills, as `{ name: text }`. */
  get skills() {
    const { manifest, files } = this.release ?? { manifest: { skills: [] } };
    return Object.fromEntries(
      manifest.skills.map(({ name, folder }) => [name, `${files[`skills/${folder}/SKILL.md`]}`]),
    );
  }

  boot() {
    this.#upSince = this.#clock.now();
    if (this.disk.enabled) this.launch();
  }

  halt() {
    this.#upSince = Infinity;
    this.process = undefined;
    this.disconnect();
    this.lock = undefined;
  }

  /** The machine may take `unnoticedFor` to see that the other end is gone, and keeps its lock until then. */
  disconnect({ unnoticedFor = 0 } = {}) {
    for (const connection of this.connections) connection.end(unnoticedFor);
  }

  /** A connection from a process on the machine to a port of its loopback. */
  dial(port) {
    const forward = this.forwards.get(port);
    if (!forward || forward.closed.aborted) throw Object.assign(new Error("Refused."), { code: "ECONNREFUSED" });
    const [near, far] = duplexPair();
    near.once("close", () => far.destroy());
    far.once("close", () => near.destroy());
    forward.closed.addEventListener("abort", () => near.destroy());
    forward.onConnection(far);
    return near;
  }

  crash() {
    this.diedUnseen ||= this.process !== undefined;
    this.process = undefined;
  }

  /** The gateway takes connections and answers nothing, not even SIGTERM. One that is `spinning` uses a core for it. */
  freeze(how = "stopped") {
    this.diedUnseen ||= this.process !== undefined;
    if (this.process) this.process.frozen = how;
  }

  launch() {
    const { release, disk } = this;
    if (this.process || !release) return;
    this.starts++;
    this.diedUnseen = false;
    const config = JSON.parse(release.files["openclaw.json"]);
    const { openclaw } = release.manifest;
    // Migrations are one-way, and they run even if the gateway then fails.
    if (byNumbers(openclaw, disk.state.version ?? openclaw) < 0 || config.noSuchSetting) return;
    disk.state = { ...disk.state, version: openclaw };
    if (config.crashes) return;
    const { setup, secrets } = disk;
    this.process = { release, config, exposure: setup?.exposure, secrets, startedAt: this.#clock.now() };
    this.process.isolated = disk.record.isolated === true;
  }

  activate(id) {
    this.disk.current = id;
    if (this.disk.damaged || !Object.values(this.skills).includes(Skill.damagesHost)) return;
    const { alreadyFailing, snapshot } = this.disk.record.pending ?? {};
    this.disk.damaged = true;
    this.excusedBy = alreadyFailing?.includes("ready") ? snapshot?.id : undefined;
  }

  /** A person's message, which the agent remembers. Says whether the gateway took it. */
  hear(message, conversation = "main") {
    if (!this.ready || this.suspended) return false;
    const { state } = this.disk;
    this.disk.state = { ...state, messages: [...state.messages, { conversation, message }] };
    this.process.lastTurnAt = this.#clock.now();
    return true;
  }

  /** Whether Creel's plugin would turn a turn away. */
  get paused() {
    return this.meter === "sound" && isPausedBy(this.disk.modelLimits, this.disk.counts, this.#clock.now());
  }

  /** The agent calls its model, at 1000 tokens a dollar. Says whether the call was made. */
  callModel(cost, model = "mock/m") {
    if (!this.ready || this.suspended || this.paused) return false;
    this.finishCall(cost, model);
    return true;
  }

  /** A reply ends and is counted, which a pause does not prevent. */
  finishCall(cost, model = "mock/m") {
    const day = dayOf(this.#clock.now(), this.disk.modelLimits?.timezone ?? "UTC");
    const add = (counts, counter) => {
      const own = counts.find((count) => count.day === day && count.counter === counter);
      const amount = sum([{ cost, tokens: Math.round(cost * 1000) || 1000 }, ...(own ? [own] : [])]);
      const unpriced = [...new Set([...(own?.unpriced ?? []), ...(cost > 0 ? [] : [model])])];
      return [...counts.filter((count) => count !== own), { day, counter, ...amount, unpriced }];
    };
    if (this.meter === "sound" || this.meter === "ignores")
      this.disk.counts = add(this.disk.counts, `${this.process.startedAt}`);
    this.disk.transcribed = add(this.disk.transcribed, TRANSCRIPTS);
    this.billed += cost;
  }

  /** As someone with a shell would. */
  editSkill(name, text) {
    const { release, disk } = this;
    const files = { ...release.files, [`skills/${name}/SKILL.md`]: Buffer.from(text) };
    disk.releases = { ...disk.releases, [disk.current]: { ...release, files, edited: true } };
  }
}
