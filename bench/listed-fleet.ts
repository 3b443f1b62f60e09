import { randomBytes, randomUUID } from "node:crypto";
import { join } from "node:path";
import { stringify } from "yaml";
import { skill } from "../test/support/cli.ts";
import { writeFiles } from "../test/support/temp.ts";
import { measured, scratch } from "./kit.ts";

/** Twenty skills of three files each, every one of them new. */
function skills() {
  const noise = () => randomBytes(1500).toString("base64");
  const one = (name) => ({
    ...skill(name, { body: noise() }),
    [`skills/${name}/notes.md`]: noise(),
    [`skills/${name}/data.txt`]: noise(),
  });
  return Object.assign({}, ...Array.from({ length: 20 }, (_, n) => one(`skill-${n}`)));
}

/**
 * A fleet that is up on these machines, by `founder`, and the contenders that work on it. Each contender takes the same machines
 * by another route, such as a relay, and gives what `measured` gives.
 */
export async function listedFleet(command, machines, founder = command) {
  await using parts = new AsyncDisposableStack();
  const { path: cwd } = parts.use(scratch());
  const { keyFile, onNetwork, env } = machines;

  const creel = (args, { hosts } = machines, program = command) => {
    const listed = hosts.map(({ address, port, user, sudo, gatewayPort }) => ({
      address,
      port,
      user,
      sudo,
      gatewayPort,
    }));
    const settings = {
      name: "bench",
      provider: { type: "ssh", knownHosts: "./known_hosts" },
      // So that each deploy prunes a release, as it does on a fleet that has been in use.
      deploy: { canary: 0, batch: "100%", snapshot: false, keepReleases: 2, startTimeout: "9m" },
      pools: { web: { hosts: listed } },
    };
    const known = hosts.map(({ address, port, key }) => `${port === 22 ? address : `[${address}]:${port}`} ${key}\n`);
    writeFiles(cwd, { "fleet.yaml": stringify(settings), known_hosts: known.join("") });
    const options = {
      cwd,
      env: { PATH: process.env.PATH, HOME: cwd, CREEL_SSH_KEY: keyFile, ...env },
      prefix: onNetwork,
    };
    return measured([...program, "--yes", "--json", ...args], options);
  };
  const bare = (script, { hosts }, settings) =>
    measured([process.execPath, join(import.meta.dirname, script), JSON.stringify({ hosts, keyFile, ...settings })], {
      cwd,
      prefix: onNetwork,
    });
  const deploy = (route, program?) => {
    writeFiles(cwd, skills());
    return creel(["deploy"], route, program);
  };

  writeFiles(cwd, skills());
  parts.defer(() => creel(["destroy", "--no-snapshot"]));
  await creel(["up"], machines, founder);
  await deploy(machines, founder);
  const opened = parts.move();
  return {
    cwd,
    creel,
    deploy,
    /** `first` is a command for each host to run before. */
    bareDeploy: (route, first?) => bare("bare-deploy.js", route, { release: randomUUID(), first }),
    bareCommand: (route, command?) => bare("bare-command.js", route, { command }),
    [Symbol.asyncDispose]: () => opened.disposeAsync(),
  };
}
