import type { Power, Server } from "../provider.ts";
import { beforeCuttingPower, SHUTDOWN_DEADLINE } from "../shutdown.ts";
import type { Project } from "./project.ts";
import { command, stuck, toServer, type WireServer, withServer } from "./server.ts";

type Switch = (project: Project, wire: WireServer, signal: AbortSignal) => Promise<WireServer>;

export const turnOn: Switch = async (project, wire, signal) => {
  if (wire.status === "running") return wire;
  const started = await command(project, wire, { verb: "poweron", recorded: /start/ }, signal);
  if (started.status !== "running") throw stuck(started, "running");
  return started;
};

export const turnOff: Switch = async (project, wire, signal) => {
  if (wire.status === "off") return wire;
  const { servers } = project.owned;
  // The action only presses the power button.
  await command(project, wire, { verb: "shutdown", recorded: /shutdown/ }, signal);
  const isOff = ({ status, locked }: WireServer) => status === "off" && !locked;
  const asked =
    (await servers.until(wire.id, isOff, { signal, timeout: SHUTDOWN_DEADLINE })) ?? servers.gone(wire.name);
  if (asked.status === "off") return asked;

  beforeCuttingPower(wire.name, { before: wire.labels, now: asked.labels }, project.notify);
  const cut = await command(project, wire, { verb: "poweroff", recorded: /stop/ }, signal);
  if (cut.status !== "off") throw stuck(cut, "off");
  return cut;
};

/** Hetzner's own reboot ends when the signal is sent, and nothing shows whether the guest heeded it. */
const reboot: Switch = async (project, wire, signal) => turnOn(project, await turnOff(project, wire, signal), signal);

export function hetznerPower(project: Project): Power {
  const offer = (work: Switch) => (server: Server, signal: AbortSignal) =>
    withServer(project, server, signal, async (wire) => toServer(await work(project, wire, signal)));
  return { start: offer(turnOn), stop: offer(turnOff), reboot: offer(reboot) };
}
