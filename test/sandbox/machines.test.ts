import { once } from "node:events";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { createServer as listen } from "node:net";
import { join } from "node:path";
import { expect, test } from "vitest";
import { stringify } from "yaml";
import { testSandbox } from "../support/sandbox.ts";
import {
  createServer,
  detach,
  hostKeyOf,
  isAlive,
  keyPair,
  login,
  ORDER,
  output,
  PATIENTLY,
  reach,
  takeSnapshot,
} from "./helpers.ts";

const cloudConfig = (config) => `#cloud-config\n${stringify(config)}`;
const withHostKey = (pair, more) => cloudConfig({ ssh_keys: { ed25519_private: pair.private }, ...more });
const AT_BOOT = `printf '#!/bin/sh\\necho boot >> boots\\n' > "$CREEL_BOOT_DIR/note"; chmod +x "$CREEL_BOOT_DIR/note"`;

async function act(sandbox, server, method, action, fields) {
  expect((await sandbox.call(method, `/servers/${server.id}${action}`, fields)).status).toBe(200);
  await sandbox.idle();
}

test.for([
  ["stop", "POST", "/stop"],
  ["reboot", "POST", "/reboot"],
  ["restore", "POST", "/restore"],
  ["delete", "DELETE", ""],
])("%s ends every process and connection of the server, and no other's", async ([, method, action]) => {
  const sandbox = await testSandbox({ grace: 200 });
  const [server, neighbour] = await Promise.all([createServer(sandbox), createServer(sandbox)]);
  const snapshot_id = await takeSnapshot(sandbox, server);
  const stubborn = await detach(server, 'trap "" TERM HUP; exec sleep 600');
  await detach(server, 'env -i sh -c "trap \\"\\" TERM; echo \\$\\$ > unmarked; exec sleep 600" & wait');
  const unmarked = Number(await output(server, "until [ -s unmarked ]; do sleep 0.05; done; cat unmarked"));
  const bystander = await detach(neighbour);
  const client = await login(server);
  const dropped = new Promise((resolve) => client.once("close", resolve));
  expect([stubborn, unmarked, bystander].map(isAlive)).toEqual([true, true, true]);

  await act(sandbox, server, method, action, { snapshot_id });
  await dropped;
  expect([stubborn, unmarked, bystander].map(isAlive)).toEqual([false, false, true]);
  expect(existsSync(join(sandbox.dir, "servers", server.id))).toBe(method !== "DELETE");
});

test("a stop lets processes finish, and a start runs the boot folder", async () => {
  const sandbox = await testSandbox();
  const server = await createServer(sandbox);
  await detach(server, 'trap "echo farewell >> boots; exit" TERM; touch armed; while :; do sleep 0.05; done');
  await output(server, `${AT_BOOT}; until [ -e armed ]; do sleep 0.05; done`);
  await act(sandbox, server, "POST", "/stop");
  await expect(login(server)).rejects.toThrow("ECONNREFUSED");
  await act(sandbox, server, "POST", "/start");
  await expect.poll(() => output(server, "cat boots"), PATIENTLY).toBe("farewell\nboot");
});

test("first boot applies the host key, the variables and each part of a multipart", async () => {
  const sandbox = await testSandbox();
  const hostKey = keyPair();
  const parts = [
    `Content-Type: text/cloud-config\n\n${withHostKey(hostKey)}`,
    'Content-Type: text/x-shellscript\n\n#!/bin/sh\nOWN=shell\necho "${WHO} ${SERVER_IP} ${OWN}" >> first',
    `Content-Type: text/x-shellscript\nContent-Transfer-Encoding: base64\n\n${Buffer.from("#!/bin/sh\necho 東京 >> first").toString("base64")}`,
    `Content-Type: text/cloud-config\n\n${cloudConfig({ runcmd: ["false", ["sh", "-c", 'echo "$0" >> first', "it's $HOME"]] })}`,
  ];
  const head = 'Content-Type: multipart/mixed; boundary="cut"\nMIME-Version: 1.0\n';
  const user_data = [head, ...parts.map((part) => `--cut\n${part}`), "--cut--\n"].join("\n");
  const server = await createServer(sandbox, { user_data, user_data_variables: { WHO: "me", SERVER_IP: "auto" } });
  expect(await hostKeyOf(server)).toBe(hostKey.public.split(" ")[1]);
  expect(await output(server, "cat first")).toBe("me 127.0.0.1 shell\n東京\nit's $HOME");
  expect(readFileSync(join(sandbox.dir, "state.json"), "utf8")).not.toContain("PRIVATE KEY");
});

test("broken user-data fails the build without being quoted", async () => {
  const sandbox = await testSandbox();
  const { server } = (await sandbox.call("POST", "/servers", { ...ORDER, user_data: "#cloud-config\nkey: [hush" }))
    .body;
  await reach(sandbox, server.id, "error");
  expect(sandbox.logs).toEqual([`${server.id} failed while building: The #cloud-config in user_data is not valid.`]);
});

test("a restore brings the disk back as it was, and only a new server gets first boot again", async () => {
  const sandbox = await testSandbox();
  const [oldKey, newKey] = [keyPair(), keyPair()];
  const server = await createServer(sandbox, { user_data: withHostKey(oldKey, { runcmd: ["echo 1 >> first"] }) });
  await output(
    server,
    "mkdir kept; echo memory > kept/file; chmod 640 kept/file; chmod 550 kept; ln -s kept/file link",
  );
  const snapshot_id = await takeSnapshot(sandbox, server);
  await output(server, "echo damage > link; rm link; touch later");
  const look = "echo $(ls) $(readlink link) $(stat -c %a kept kept/file) $(cat link first)";

  await act(sandbox, server, "POST", "/restore", { snapshot_id });
  expect(await output(server, look)).toBe("first kept link kept/file 550 640 memory 1");
  expect(await hostKeyOf(server)).toBe(oldKey.public.split(" ")[1]);

  await act(sandbox, server, "DELETE", "");
  const user_data = withHostKey(newKey, { runcmd: ["echo 2 >> first"] });
  const clone = await createServer(sandbox, { snapshot_id, user_data });
  expect(await output(clone, look)).toBe("first kept link kept/file 550 640 memory 1 2");
  expect(await hostKeyOf(clone)).toBe(newKey.public.split(" ")[1]);
  await sandbox.call("DELETE", `/snapshots/${snapshot_id}`);
  expect(readdirSync(join(sandbox.dir, "snapshots"))).toEqual([]);
});

test("a snapshot of a busy disk shows one moment, and the writer then goes on", async () => {
  const sandbox = await testSandbox();
  const server = await createServer(sandbox);
  // A line goes to each file in turn, so at any one moment their lengths differ by one at most.
  await output(server, "mkdir logs; cd logs; touch $(seq 200)");
  await detach(server, "cd logs; while :; do for file in *; do echo >> $file; done; done");
  const lengths = (home) =>
    readdirSync(join(home, "logs")).map((name) => readFileSync(join(home, "logs", name)).length);
  const shortest = () => Math.min(...lengths(sandbox.machine(server.id).disk.home));
  await expect.poll(shortest, PATIENTLY).toBeGreaterThan(0);

  const copied = lengths(join(sandbox.dir, "snapshots", await takeSnapshot(sandbox, server), "home"));
  expect(Math.max(...copied) - Math.min(...copied)).toBeLessThanOrEqual(1);
  await expect.poll(shortest, PATIENTLY).toBeGreaterThan(Math.max(...copied));
});

test("a restart keeps servers, pools and receipts, boots what was running, and finishes what was under way", async () => {
  const sandbox = await testSandbox({ buildTime: 500 });
  const [running, stopped] = await Promise.all([createServer(sandbox), createServer(sandbox)]);
  await output(running, AT_BOOT);
  await act(sandbox, stopped, "POST", "/stop");
  await sandbox.call("POST", "/load-balancers/web/members", { server_id: running.id, port: 18789 });
  const create = () => sandbox.call("POST", "/servers", { ...ORDER, idempotency_key: "same" });
  const first = await create();

  await sandbox.restart();
  expect((await create()).body).toEqual(first.body);
  await sandbox.idle();
  const { servers } = (await sandbox.call("GET", "/servers")).body;
  const statuses = Object.fromEntries(servers.map(({ id, status }) => [id, status]));
  expect(statuses).toEqual({ [running.id]: "running", [stopped.id]: "stopped", [first.body.server.id]: "running" });
  const booted = await reach(sandbox, running.id, "running");
  await expect.poll(() => output(booted, "cat boots"), PATIENTLY).toBe("boot");
  expect((await sandbox.call("GET", "/load-balancers/web/members")).body.members).toMatchObject([
    { server_id: running.id },
  ]);
});

test("a server that fails to boot keeps its disk, and can be started again", async () => {
  const sandbox = await testSandbox();
  const server = await createServer(sandbox);
  await act(sandbox, server, "POST", "/stop");
  const squatter = listen().listen(server.ssh_port, "127.0.0.1");
  await once(squatter, "listening");
  await act(sandbox, server, "POST", "/start");
  await reach(sandbox, server.id, "error");
  squatter.close();
  await act(sandbox, server, "POST", "/start");
  expect(await output(server, "echo back")).toBe("back");
});
