import { poolsOf } from "../pools.ts";
import { keyOf, type Path, type Problem } from "../problems.ts";
import type { Declared } from "../schema/fleet.ts";
import { controller } from "../schema/listener.ts";
import type { Listener } from "../types.ts";
import { noSecret } from "./unknown.ts";

const LOOPBACK = /^(127\.|::1$)/;
const EVERY_ADDRESS = ["0.0.0.0", "::"];

/** No token crosses a network in the clear without consent, no port is taken twice, and a webhook can be checked. */
export function* listenerProblems(fleet: Declared): Generator<Problem> {
  const listeners: [Path, Listener][] = [[["controller"], fleet.controller ?? controller.parse({})]];
  for (const [name, { frontDoor, secrets }] of poolsOf(fleet)) {
    if (!frontDoor) continue;
    const at = ["pools", name, "frontDoor"];
    listeners.push([at, frontDoor]);
    const declared = Object.keys({ ...fleet.secrets, ...secrets });
    for (const [index, { path, secret }] of frontDoor.webhooks.entries()) {
      if (!declared.includes(secret))
        yield { path: [...at, "webhooks", index, "secret"], message: noSecret(secret, declared) };
      if (frontDoor.webhooks.findIndex((other) => other.path === path) < index) {
        yield { path: [...at, "webhooks", index, "path"], message: "This path is listed twice. Remove one entry." };
      }
    }
  }
  for (const [index, [at, { listen, tls, allowPlainHttp }]] of listeners.entries()) {
    const path = [...at, "listen"];
    if (!isLoopback(listen) && !tls && !allowPlainHttp) {
      const cure = "Add tls: { cert, key }, or allowPlainHttp: true if something else encrypts them.";
      yield { path, message: `Beyond loopback, tokens would cross the network unencrypted. ${cure}` };
    }
    const [rival] = listeners.slice(0, index).find(([, other]) => overlap(listen, other.listen)) ?? [];
    if (rival) yield { path, message: `Port ${listen.port} is already used by ${keyOf(rival)}. Choose another.` };
  }
}

export function isLoopback({ host }: Listener["listen"]): boolean {
  return LOOPBACK.test(host);
}

function overlap(a: Listener["listen"], b: Listener["listen"]): boolean {
  return a.port === b.port && (a.host === b.host || [a, b].some(({ host }) => EVERY_ADDRESS.includes(host)));
}
