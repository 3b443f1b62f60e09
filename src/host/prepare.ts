import { z } from "zod";
import type { HostSettings } from "../launcher/layout.ts";
import { assertFormat, CreelError, hasCode } from "../support/errors.ts";
import { parseJson } from "../support/json.ts";
import { HOME_FORMAT, type Home } from "./home.ts";
import type { HostSetup, TimePart } from "./host.ts";
import { CLAIM, GATEWAY, install, ON_KILL, OPENCLAW } from "./programs.ts";
import { installRuntimes, pinRegistry } from "./releases/runtimes.ts";
import { setupDigest } from "./setup.ts";
import { sh } from "./shell.ts";
import { exec, failure } from "./ssh/exec.ts";

export async function prepare(
  home: Home,
  gatewayPort: number,
  setup: HostSetup,
  signal: AbortSignal,
  timed: TimePart = (_part, work) => work(),
): Promise<void> {
  const { platform } = home;
  const settings: HostSettings = { gatewayPort, exposure: setup.exposure };
  const record = () => home.exec("record its setup", sh`echo ${setupDigest(setup)} > setup`, { signal });
  if (await differsOnlyInExposure(home, setup, signal)) {
    await home.exec("record its setup", sh`rm -f setup`, { signal });
    await home.writeJson("host.json", settings, signal);
    await record();
    return;
  }

  const runtimes = installRuntimes(setup.openclaw, []);
  await refuseForeign(home, gatewayPort, signal);
  await timed("bootstrap", () => platform.bootstrap(setup, signal));

  const layout = sh`
    ${CLAIM}
    rm -f setup
    mkdir -p archives bin logs releases run set-aside state tmp
    ${install("bin/gateway", GATEWAY)}
    ${install("bin/openclaw", OPENCLAW)}
    ${install("bin/on-kill", ON_KILL)}
    ${pinRegistry(setup.registry)}
    ${runtimes}`;
  await timed("install OpenClaw", () => home.exec(`install OpenClaw ${setup.openclaw}`, layout, { signal }));
  await home.writeJson("host.json", settings, signal);

  for (const [index, command] of setup.commands.entries()) {
    await home.learnSecrets(signal);
    const result = await timed(`setup command ${index + 1}`, () => platform.runSetupCommand(command, signal));
    if (result.exitCode !== 0) throw failure(home.name, `run the setup command ${JSON.stringify(command)}`, result);
  }
  await record();
}

const settingsSchema = z.object({
  exposure: z.object({ address: z.string(), trustedProxies: z.array(z.string()) }).optional(),
});

/** So it is with a disk that wakes from hibernation at a new address, and already has all that was installed on it. */
async function differsOnlyInExposure(home: Home, setup: HostSetup, signal: AbortSignal): Promise<boolean> {
  if (setup.replaces === undefined) return false;
  const text = await home.exec("read its settings", sh`cat host.json 2> /dev/null || :`, { signal });
  const former = settingsSchema.safeParse(parseJson(text)).data;
  return former !== undefined && setupDigest({ ...setup, exposure: former.exposure }) === setup.replaces;
}

/** Creel never takes over a folder or a gateway that it did not make. */
async function refuseForeign({ connection, platform, name }: Home, port: number, signal: AbortSignal): Promise<void> {
  const marked = platform.asGatewayUser(sh`head -c 9 ${platform.home}/creel-format`);
  const survey = platform.asOwner(sh`
    if ${platform.hasGatewayUser} && [ -f ${platform.home}/creel-format ]; then echo "format:$( ${marked} )"
    elif [ -n "$(ls -A ${platform.home} 2>/dev/null)" ]; then echo foreign:${platform.home}
    fi
    ${platform.status}`);
  const facts = await exec(connection, "report its state", survey, { signal });
  assertFormat(`Creel's folder on ${name}`, Number(/^format:(\d+)/m.exec(facts)?.[1] ?? 0), HOME_FORMAT);

  const folder = /^foreign:(.*)/m.exec(facts)?.[1];
  if (folder) {
    throw new CreelError("foreign_install", `${folder} on ${name} holds files that Creel did not put there.`, {
      hint: "Move that folder away, or use another host or user.",
    });
  }
  if (/^running$/m.test(facts)) return;
  const listener = await connection.forward("127.0.0.1", port, signal).catch((error: unknown) => {
    if (!hasCode(error, "ECONNREFUSED")) throw error;
  });
  if (!listener) return;
  listener.resume().close();
  throw new CreelError("foreign_install", `Something that Creel did not start listens on port ${port} of ${name}.`, {
    hint: "Creel leaves another OpenClaw alone. Stop it, or give this host another gatewayPort.",
  });
}
