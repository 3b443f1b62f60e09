import { join } from "node:path";
import { HetznerEmulator } from "../test/support/hetzner/emulator.ts";
import { openLab } from "../test/support/nspawn/lab.ts";
import { labMachines } from "../test/support/nspawn/machines.ts";
import { serveMirror } from "../test/support/nspawn/mirror.ts";
import { serveModel } from "../test/support/nspawn/model.ts";
import { fleetFiles } from "../test/support/nspawn/operator.ts";
import { writeFiles } from "../test/support/temp.ts";
import { built, scratch, timed } from "./kit.ts";
import { profileCase, stepsIn } from "./profile.ts";

const INSTANCE = "acme-web-1";

/** The path that a cloud's server takes: stock Debian with cloud-init and systemd, and real OpenClaw. It needs root. */
export async function measure() {
  await using stack = new AsyncDisposableStack();
  const dir = stack.use(scratch());
  const program = await built(join(dir.path, "creel"));
  const lab = stack.use(await openLab());
  const machines = await labMachines(lab);
  const cloud = stack.use(new HetznerEmulator({ machines, quirks: { durations: { default: 0 } } }));
  const url = await cloud.listen();
  await lab.admit(url);
  const model = await lab.admit(stack.use(await serveModel()).url);
  const npm_config_registry = await lab.admit(stack.use(await serveMirror()).url);

  const cwd = join(dir.path, "fleet");
  const smoke = [{ skill: "greet" }, { prompt: "Say pong", expect: "pong" }];
  writeFiles(cwd, fleetFiles(model, { provider: { type: "hetzner", url }, smoke, pools: { web: {} } }));
  const secrets = { HCLOUD_TOKEN: cloud.token, MODEL_KEY: "the-offline-model-takes-any-key" };
  const env = { PATH: process.env.PATH, HOME: cwd, npm_config_registry, ...secrets };
  const creel = async (...args) => {
    const { ms, stderr } = await timed([...lab.onNetwork, ...program, "--yes", "--debug", ...args], { cwd, env });
    return { ms, steps: stepsIn(stderr) };
  };

  const up = await creel("up");
  await creel("sleep", INSTANCE, "--hibernate");
  const wake = await creel("wake", INSTANCE);
  return [profileCase("first up on a systemd host", up), profileCase("wake from hibernation on a systemd host", wake)];
}
