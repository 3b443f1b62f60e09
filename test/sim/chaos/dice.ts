import { hash } from "node:crypto";

/** All chance in a simulation, from its seed. */
export class Dice {
  #seed;
  #rolls = 0;
  #bytes = Buffer.alloc(0);

  constructor(seed) {
    this.#seed = seed;
  }

  random = () => {
    const place = this.#rolls++ % 16;
    if (place === 0) this.#bytes = hash("sha512", `${this.#seed} ${this.#rolls}`, "buffer");
    return this.#bytes.readUInt32BE(4 * place) / 2 ** 32;
  };

  chance(share) {
    return this.random() < share;
  }

  between(least, most) {
    return least + Math.floor(this.random() * (most - least + 1));
  }

  pick(items) {
    return items[this.between(0, items.length - 1)];
  }
}
