import { onTestFinished } from "vitest";
import { checkout } from "./cli.ts";

/** A fleet as a newcomer has it: `creel` in processes of its own, the sandbox's daemon, and real OpenClaw. */
export function localFleet(settings, files, folder = "") {
  const fleet = checkout({ name: "acme", ...settings }, { env: process.env, files, folder });
  const creel = (...args) => fleet.spawn("--yes", "--json", ...args).exited;
  onTestFinished(() => fleet.creel("sandbox", "stop"));
  const ok = async (...args) => {
    const { code, stdout, stderr } = await creel(...args);
    if (code !== 0) throw new Error(`creel ${args.join(" ")} exited with ${code}:\n${stderr}`);
    return JSON.parse(stdout);
  };
  return { ...fleet, creel, ok };
}
