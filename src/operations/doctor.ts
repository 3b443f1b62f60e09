import { openWorld, type Source } from "../context/open-world.ts";
import { type Operation, operate } from "../context/operation.ts";
import type { AskSecret } from "../host/ssh/passphrases.ts";
import { isPrivate, operatorConfig, readRegistry } from "../host/system/registry.ts";
import { agentChangeWarnings } from "../model/agent-changes.ts";
import { describeFaults } from "../model/faults.ts";
import { type InstanceState, isRunning, isSleeping } from "../model/instance.ts";
import type { Observation } from "../model/observation.ts";
import { observeWithChannels } from "../observe/observe.ts";
import { channelName, cureFor, describeChannel, isDead } from "../openclaw/channels.ts";
import { configWarnings } from "../plan/config-warnings.ts";
import { descriptorOf } from "../providers/descriptors.ts";
import type { Finding } from "../providers/provider.ts";
import { buildRelease } from "../release/build/release.ts";
import { buildReleases } from "../release/pools.ts";
import { DAY } from "../support/clock.ts";
import { CreelError, messageOf } from "../support/errors.ts";
import { count, list } from "../support/words.ts";
import { diagnoseAlerts } from "./doctor-alerts.ts";
import { backupFindings, signInFindings } from "./doctor-keys.ts";
import { describeWake, messageWakes, unreadableSecrets } from "./message-wakes.ts";

const FULL_DISK_PERCENT = 80;
const RECENT = 7 * DAY;

/** Checks all that the fleet depends on, and goes on after a failure as far as that makes sense. */
export async function diagnose(source: Source, signal: AbortSignal, askSecret?: AskSecret): Promise<Finding[]> {
  const { config } = source;
  const findings: Finding[] = [];
  const attempt = (check: () => Promise<unknown>) =>
    check().catch((error: unknown) => {
      signal.throwIfAborted();
      findings.push(failure(error));
    });

  await attempt(async () => {
    const { warnings } = await buildReleases({ config, build: buildRelease }, config.pools);
    findings.push(ok("fleet.yaml, the skills and the OpenClaw config are valid."));
    findings.push(
      ...[...warnings, ...configWarnings(config)].map((message): Finding => ({ level: "warning", message })),
    );
  });
  findings.push(...(await registry(source, signal)), ...(await diagnoseAlerts(source, signal)));
  await attempt(async () => {
    const request = { actor: "doctor", purpose: "doctor", signal, onProgress() {} };
    await using world = await openWorld(source, { ...request, askSecret });
    findings.push(ok("The store of history and locks opens."));
    const provider = await world.provider.diagnose(signal);
    findings.push(...provider);
    if (provider.some(({ level }) => level === "error")) return;
    await operate(world, request, async (op) => {
      const observation = await observeWithChannels(op);
      findings.push(...(await secrets(op, observation)), ...hosts(observation), ...channels(observation));
      findings.push(...(await faults(op, observation)), ...(await sleepers(op, observation)));
      findings.push(...(await signInFindings(op, observation)));
      findings.push(...(await backupFindings(op, observation)));
    });
  });
  return findings;
}

/** A server that Creel buys has no npm settings of its own, so it is given this machine's registry. */
async function registry({ config }: Source, signal: AbortSignal): Promise<Finding[]> {
  const inheriting = config.pools.some(({ hosts, npmRegistry }) => hosts.length === 0 && !npmRegistry);
  if (!inheriting || descriptorOf(config.provider).servers === "local") return [];
  const own = readRegistry(await operatorConfig(signal));
  if (!own || !isPrivate(own)) return [];
  const message = `New servers would install from this machine's npm registry, ${own.url}, which is a private address.`;
  return [{ level: "warning", message, hint: "Unless they can reach it, set npmRegistry in fleet.yaml." }];
}

async function secrets(op: Operation, { instances }: Observation): Promise<Finding[]> {
  const onHosts = new Map(instances.filter(isRunning).map(({ name, host }) => [name, host.secrets]));
  const findings = new Map<string, Finding>();
  const declaring = op.config.pools.filter((pool) => Object.keys(pool.secrets).length > 0);
  for (const pool of declaring) {
    for (const instance of pool.instances) {
      const { values, missing } = await op.secrets.resolve(pool, instance);
      const present = onHosts.get(instance) ?? {};
      for (const { name, reason } of missing) {
        const message = `The secret ${name} cannot be read here: ${reason}.`;
        const hint = "New instances and rotations need it. Set it in the environment or in .env.";
        if (findings.get(message)?.level !== "error")
          findings.set(message, { level: present[name] ? "warning" : "error", message, hint });
      }
      for (const name of Object.keys(values).filter((key) => present[key] && !present[key].equals(values[key]))) {
        const message = `The secret ${name} has another value here than on the hosts of pool ${pool.name}.`;
        findings.set(message, {
          level: "warning",
          message,
          hint: `If the value here is the newer, run \`creel secrets rotate ${name}\`.`,
        });
      }
    }
  }
  return findings.size > 0 || declaring.length === 0
    ? [...findings.values()]
    : [ok("Every declared secret can be read.")];
}

async function sleepers(op: Operation, observation: Observation): Promise<Finding[]> {
  // A config that cannot be read is a finding already.
  const wakes = await messageWakes(op, observation).catch(() => []);
  const unreadable = await unreadableSecrets(op, wakes, { commands: true });
  const hint = "Set it where `creel serve` runs.";
  return [
    ...wakes.map((wake): Finding => ({ level: wake.wakes ? "ok" : "warning", message: describeWake(wake) })),
    ...unreadable.map((message): Finding => ({ level: "warning", message, hint })),
  ];
}

function hosts({ instances }: Observation): Finding[] {
  const problems = instances.map(problemWith);
  const sound = instances.filter((instance, index) => isRunning(instance) && !problems[index]).map(({ name }) => name);
  return [
    ...(sound.length > 0 ? [ok(`${count(sound.length, "gateway")} ready over SSH: ${list(sound, 5)}.`)] : []),
    ...problems.filter((problem) => problem !== undefined),
    ...instances
      .flatMap((instance) => agentChangeWarnings(instance))
      .map((message): Finding => ({ level: "warning", message })),
  ];
}

async function faults(op: Operation, { instances }: Observation): Promise<Finding[]> {
  const installed = instances.filter(isRunning).filter(({ host }) => host.current);
  const found = installed.map(async (instance): Promise<Finding[]> => {
    const host = await op.connections.open(instance, op.signal);
    return describeFaults(await host.faults(op.signal), op.clock.now() - RECENT).map(({ problem, cure }) => ({
      level: "warning",
      message: `${instance.name} ${problem}.`,
      hint: cure,
    }));
  });
  return (await Promise.all(found.map((each) => each.catch((error: unknown) => [failure(error)])))).flat();
}

function channels({ instances }: Observation): Finding[] {
  const all = instances
    .filter(isRunning)
    .flatMap(({ name, channels = [] }) => channels.map((channel) => ({ name, channel })));
  const connected = all.filter(({ channel }) => channel.state === "connected");
  const names = connected.map(({ name, channel }) => `${channelName(channel)} on ${name}`);
  return [
    ...(names.length > 0 ? [ok(`${count(names.length, "channel")} connected: ${list(names, 5)}.`)] : []),
    ...all
      .filter((each) => !connected.includes(each))
      .map(
        ({ name, channel }): Finding => ({
          level: channel.state === "down" ? "error" : "warning",
          message: `On ${name}, ${describeChannel(channel)}.`,
          ...(isDead(channel) && { hint: cureFor(name, channel) }),
        }),
      ),
  ];
}

function problemWith(instance: InstanceState): Finding | undefined {
  const { name } = instance;
  if (instance.phase === "unreachable") return failure(instance.error);
  if (isSleeping(instance)) return undefined;
  if (!isRunning(instance))
    return { level: "warning", message: `${name} is ${instance.phase}.`, hint: "Run `creel up`." };
  const { host, readiness } = instance;
  if (!host.current)
    return { level: "warning", message: `${name} answers over SSH, and has no release yet.`, hint: "Run `creel up`." };
  if (!readiness.ready)
    return {
      level: "error",
      message: `${name} is not ready: ${readiness.reason}.`,
      hint: `See \`creel logs ${name}\`.`,
    };
  if (host.diskUsedPercent <= FULL_DISK_PERCENT) return undefined;
  return {
    level: "warning",
    message: `The disk of ${name} is ${host.diskUsedPercent}% full.`,
    hint: "Free some space, or resize the server.",
  };
}

function ok(message: string): Finding {
  return { level: "ok", message };
}

function failure(error: unknown): Finding {
  return { level: "error", message: messageOf(error), ...(error instanceof CreelError && { hint: error.hint }) };
}
