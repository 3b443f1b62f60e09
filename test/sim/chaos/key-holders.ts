import { generateKeyPair } from "../../../src/host/keys.ts";
import { see } from "../model/world.ts";
import { Dice } from "./dice.ts";

const COLLEAGUES = [generateKeyPair().publicKey, generateKeyPair().publicKey];

/** In one seed of three, colleagues and the operator come and go in `sshKeys` from round to round. */
export class KeyHolders {
  #sim;
  #dice;

  constructor(sim, seed) {
    this.#sim = sim;
    this.#dice = seed % 3 === 0 ? new Dice(seed + 2 ** 30) : undefined;
  }

  change() {
    const [sim, dice] = [this.#sim, this.#dice];
    if (dice) sim.settings.sshKeys = [sim.loginKey, ...COLLEAGUES].filter(() => dice.chance(0.5));
  }

  lockouts() {
    const { machines, loginKey } = this.#sim;
    const own = [...machines.values()].filter(({ disk }) => disk.hostKey);
    return own.filter((machine) => !admits(machine, loginKey)).map(({ name }) => `locked out: ${name}`);
  }

  /** For a command that has succeeded undisturbed: `up`, and whatever brings a disk into service, sets its keys. */
  strays({ verb, instance }, before) {
    const sim = this.#sim;
    const wasUp = ({ presence, hasTwoServers }) => presence === "awake" || hasTwoServers;
    const rose = ({ name }) => !before.instances.some((old) => old.name === name && wasUp(old));
    const touched = (one) => verb === "up" || rose(one) || (verb === "restore" && one.name === instance);
    const listed = sim.settings.sshKeys ?? [];
    const names = see(sim)
      .instances.filter((one) => one.presence === "awake" && touched(one))
      .map(({ name }) => name);
    // The stranger's server has such a name too, and runs no gateway.
    return [...sim.machines.values()]
      .filter(({ name, process }) => process && names.includes(name))
      .filter((machine) => COLLEAGUES.some((key) => admits(machine, key) !== listed.includes(key)))
      .map(({ name }) => `wrong keys: ${name} after ${verb}`);
  }
}

const admits = ({ disk }, key) => disk.keys.some((line) => line.key === key);
