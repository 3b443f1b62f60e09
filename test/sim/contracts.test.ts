import { text } from "node:stream/consumers";
import { describe } from "vitest";
import { generateKeyPair } from "../../src/host/keys.ts";
import { hostContract } from "../host/contract.ts";
import { signal } from "../host/fixtures.ts";
import { connect } from "../support/sim/connection.ts";
import { Machine } from "../support/sim/machine.ts";
import { simulate } from "../support/sim/sim.ts";
import { LocalState } from "../support/sim/store.ts";
import { storeContract } from "../support/store-contract.ts";

describe("a simulated host", () =>
  hostContract(async () => {
    const sim = await simulate();
    // The contract polls in real time, so each call covers a second of the gateway's start.
    sim.latency = () => 1000;
    const actor = await sim.actor();
    const machine = new Machine("srv-1", "acme-1", sim.clock);
    machine.disk.hostKey = generateKeyPair().publicKey;
    machine.disk.keys = [{ key: actor.key, name: "", managed: false }];
    machine.boot();
    await sim.clock.sleep(60_000);
    const target = { trust: { keys: [machine.disk.hostKey] } };
    return {
      connectWith: ({ publicKey: key }) =>
        sim.actor({ key }).then((other) => connect(other, machine, "acme-1", target, signal)),
      connect: (changes) => connect(actor, machine, "acme-1", { ...target, ...changes }, signal),
      freeze: () => machine.freeze(),
      hear: (port) => Promise.try(() => text(machine.dial(port))).catch(({ code }) => code),
    };
  }));

describe("the simulated store", () =>
  storeContract({
    fresh: () => ({ local: new LocalState() }),
    open: ({ local, fleet = "acme" }) => local.open(fleet),
    execute: ({ local }, sql) => local.query(sql),
  }));
