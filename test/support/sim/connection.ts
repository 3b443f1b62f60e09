import { PATIENCE } from "../../../src/openclaw/wire/link.ts";
import { SECOND } from "../../../src/support/clock.ts";
import { commandsOf, hostFailure } from "./host.ts";

const READS =
  /^(inspect|logins|faults|sync|tunnel|telegramState|service\.(status|tail)|releases\.(download|manifest|validate)|archives\.(read|listSetAside)|gateway\.(?!reload|suspend|resume))/;

/** How long a call waits for a frozen gateway. */
function patienceOf(what) {
  if (what === "service.stop") return 330 * SECOND;
  if (what === "gateway.readiness") return 20 * SECOND;
  return what.startsWith("gateway") ? PATIENCE : 0;
}

/** One actor's SSH connection to one machine, as a `Host`. Each call is one of that actor's steps. */
export async function connect(actor, machine, name, target, signal) {
  const unreachable = () => hostFailure("host_unreachable", `${name} cannot be reached over SSH.`);
  await actor.step({ kind: "ssh", what: "connect", machine, writes: false }, signal, () => {
    if (!machine?.answers) throw unreachable();
    if (!target.trust.keys.includes(machine.disk.hostKey))
      throw hostFailure("host_key_mismatch", `${name} proved a key that is not its own.`);
    if (!machine.disk.keys.some(({ key }) => key === actor.key))
      throw hostFailure("ssh_auth_failed", `${name} refused the SSH key.`);
  });

  const closed = new AbortController();
  const { clock } = actor.sim;
  const connection = {
    actor,
    end(unnoticedFor = 0) {
      machine.connections.delete(connection);
      if (machine.lock?.connection === connection) machine.lock.until = clock.now() + unnoticedFor;
      closed.abort(unreachable());
    },
  };
  if (!actor.dead) machine.connections.add(connection);

  const remote =
    (what, command) =>
    async (...args) => {
      const [signal] = args.splice(args.findLastIndex((arg) => arg instanceof AbortSignal));
      closed.signal.throwIfAborted();
      for (let waited = 0; machine.process?.frozen && waited < patienceOf(what); waited += SECOND) {
        await actor.world.clock.sleep(SECOND, signal);
      }
      const step = { kind: "ssh", what, machine, writes: !READS.test(what) };
      const result = await actor.step(step, signal, () => {
        if (!machine.answers) connection.end();
        closed.signal.throwIfAborted();
        if (what.startsWith("gateway") && machine.lock?.connection === connection) machine.diedUnseen = false;
        return command(...args);
      });
      closed.signal.throwIfAborted();
      return result;
    };
  const wired = (commands, prefix = "") =>
    Object.fromEntries(
      Object.entries(commands).map(([key, part]) => [
        key,
        typeof part === "function" ? remote(prefix + key, part) : wired(part, `${key}.`),
      ]),
    );

  const lock = (holder) => {
    if (machine.lock?.until > clock.now()) return { heldBy: machine.lock.holder };
    const held = { holder, connection, until: Infinity };
    machine.lock = held;
    return {
      lost: closed.signal,
      async [Symbol.asyncDispose]() {
        if (!closed.signal.aborted) held.until = 0;
      },
    };
  };
  const listen = (onConnection) => {
    const port = ++machine.lastPort;
    machine.forwards.set(port, { onConnection, closed: closed.signal });
    return { port, [Symbol.dispose]: () => void machine.forwards.delete(port) };
  };
  const calls = wired({ ...commandsOf(machine, actor.sim, actor.key), lock, listen });
  let locking: Promise<unknown> | undefined;
  const after =
    (first, call) =>
    async (...args) => {
      await first;
      return call(...args);
    };
  return {
    ...calls,
    lock(...args) {
      const taking = calls.lock(...args);
      locking = taking.catch(() => {});
      return taking;
    },
    inspect: (signal) => after(locking, calls.inspect)(signal),
    startWritingRecord(record, signal) {
      const written = calls.writeRecord(record, signal);
      const sequels = ["upload", "activate", "remove"].map((name) => [name, after(written, calls.releases[name])]);
      return { written, releases: Object.fromEntries(sequels) };
    },
    gateway: { ...calls.gateway, signInAhead() {} },
    hostKey: machine.disk.hostKey,
    closed: closed.signal,
    async [Symbol.asyncDispose]() {
      if (!closed.signal.aborted) connection.end();
    },
  };
}
