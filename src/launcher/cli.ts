import { join } from "node:path";
import { configure, type Invocation, type Site } from "./site.ts";

/** Runs OpenClaw's own command line against the instance's state. */
export function openclaw(site: Site, args: string[]): void {
  // A config of its own, since the gateway watches the one in the state folder.
  const config = join(site.home, "run/openclaw.json");
  become(configure(site, { state: join(site.home, "state"), config, plugins: join(site.release, "plugins") }), args);
}

export function become({ entry, env }: Invocation, args: string[]): void {
  if (!process.execve) throw new Error(`OpenClaw needs Node 24, and this is ${process.version}.`);
  process.execve(process.execPath, [process.execPath, entry, ...args], env);
}
