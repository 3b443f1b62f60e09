import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { generateKeyPair } from "../../src/host/keys.ts";
import { MINUTE } from "../../src/support/clock.ts";
import { knock, sudoUser } from "../support/nspawn/checks.ts";
import type { Container } from "../support/nspawn/container.ts";
import { type Lab, openLab } from "../support/nspawn/lab.ts";
import { openclawLayer } from "../support/nspawn/layers.ts";
import { labMachines, NEEDS } from "../support/nspawn/machines.ts";
import { type Mirror, serveMirror } from "../support/nspawn/mirror.ts";
import { serveModel } from "../support/nspawn/model.ts";
import { fleetFiles, greetSkill, type Operator, operator } from "../support/nspawn/operator.ts";
import { run } from "../support/nspawn/run.ts";
import { lacks } from "../support/requires.ts";

const NAME = "acme-office-desk";

describe.skipIf(lacks(...NEEDS))("a machine of the user's own, behind a jump host, with real OpenClaw", () => {
  const stack = new AsyncDisposableStack();
  let lab: Lab;
  let desk: Container;
  let mirror: Mirror;
  let model: Awaited<ReturnType<typeof serveModel>>;
  let ana: Operator;
  const say = async (message) => (await ana.must("chat", NAME, message)).reply;

  beforeAll(async () => {
    lab = stack.use(await openLab());
    mirror = stack.use(await serveMirror());
    model = stack.use(await serveModel());
    const machines = await labMachines(lab, { vendor: await openclawLayer() });
    const { publicKey, privateKey } = generateKeyPair();
    const userData = sudoUser("ops", publicKey);
    const bastion = await machines.boot({ id: 1, name: "bastion", userData });
    desk = await machines.boot({ id: 2, name: "desk", userData, source: { image: "vendor" } });

    const host = { name: "desk", address: desk.address, user: "ops", jump: `ops@${bastion.address}` };
    const files = {
      ...fleetFiles(await lab.admit(model.url), { provider: { type: "ssh" }, pools: { office: { hosts: [host] } } }),
      ".env": "MODEL_KEY=the-first-model-key\nCREEL_BACKUP_KEY=a-long-passphrase-for-the-backups-of-acme\n",
      ".ssh/known_hosts": `${await lab.sh('ssh-keyscan -H -T 60 "$@"', bastion.address, desk.address)}\n`,
    };
    await machines.firewall(2, [{ protocol: "tcp", port: "22", sources: [`${bastion.address}/32`] }]);

    // The lab hides only what is mounted on its folder, so out here the folder is free for the socket.
    const env = { ...process.env, SSH_AUTH_SOCK: join(lab.dir, "agent") };
    const agent = stack.use(spawn("ssh-agent", ["-D", "-a", env.SSH_AUTH_SOCK]));
    await once(agent.stdout, "data");
    await run(["ssh-add", "-"], { env, input: privateKey.reveal() });
    const npm_config_registry = await lab.admit(mirror.url);
    ana = stack.use(operator(lab, files, { SSH_AUTH_SOCK: env.SSH_AUTH_SOCK, npm_config_registry }));
  }, 20 * MINUTE);
  afterAll(() => stack.disposeAsync());

  test("up uses the image's Node and OpenClaw, and changes neither them nor sshd", async () => {
    const theirs = () => desk.console("find /etc/ssh /usr/local -printf '%p %C@\\n' | sort | sha256sum");
    const before = await theirs();
    expect(await knock(lab, desk, 22)).toBe("dropped");

    await ana.must("up");
    expect(await say("Say pong")).toMatch(/^pong/);
    expect(await desk.console("ps -o user= -p $(systemctl show --value -p MainPID creel-gateway)")).toBe("creel");
    expect(mirror.requests.map(({ path }) => path)).toEqual([expect.stringMatching(/^\/npm\//)]);
    expect(await theirs()).toBe(before);
  });

  test("a deploy moves it on, and rollback moves it back", async () => {
    const before = await ana.instance();
    ana.write(greetSkill("ls"));
    await ana.must("deploy");
    expect((await ana.instance()).release).not.toBe(before.release);
    await ana.must("rollback");
    expect(await ana.instance()).toEqual(before);
  });

  test("a bad deploy rolls back", async () => {
    const before = await ana.instance();
    ana.write(greetSkill("no-such-program"));
    onTestFinished(() => ana.write(greetSkill()));
    const message = expect.stringContaining("no-such-program");
    expect(await ana.creel("deploy")).toMatchObject({ exitCode: 3, json: { error: { message } } });
    expect(await ana.instance()).toEqual(before);
  });

  test("a rotation reaches the model, and changes the gateway's token", async () => {
    const token = () => desk.console("grep -o 'GATEWAY_TOKEN[^,]*' /var/lib/creel/.creel/secrets.json");
    const before = await token();
    ana.write({
      ".env": "MODEL_KEY=the-second-model-key\nCREEL_BACKUP_KEY=a-long-passphrase-for-the-backups-of-acme\n",
    });
    await ana.must("secrets", "rotate");
    expect(await token()).not.toBe(before);
    expect(await say("Say rotated")).toMatch(/^rotated/);
    expect(model.authorizations.at(-1)).toBe("Bearer the-second-model-key");
  });

  test("a backup brings back the conversation as it was", async () => {
    const { backups } = await ana.must("backup", "create");
    expect(await say("Say later")).toContain("has 2 earlier messages");
    await ana.must("backup", "restore", "--backup", backups[0].id);
    expect(await say("Say restored")).toContain("has 2 earlier messages");
  });

  test("destroy leaves a gateway that no reboot brings back", async () => {
    await ana.must("destroy", "--no-snapshot");
    const unit = await desk.console("systemctl show creel-gateway --property=ActiveState,UnitFileState");
    expect(unit.trim().split("\n").sort()).toEqual(["ActiveState=inactive", "UnitFileState=disabled"]);
  });
});
