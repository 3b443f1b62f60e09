import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { type AddressInfo, connect, createServer, type Server, type Socket } from "node:net";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import { pipeline } from "node:stream";
import { run } from "./run.ts";

/** The operator's address on the lab's "internet", a range set aside for documentation. */
export const OPERATOR = "192.0.2.1";

/** The namespaces' first process. It ends with its input, that is with the test, and the kernel then ends all the rest. */
const KEEPER = `
mount -t tmpfs lab "$1"
mount -t tmpfs run /run
mount -t cgroup2 none /sys/fs/cgroup
mkdir "$2"
ip link set lo up
for bridge in public private; do ip link add $bridge up type bridge; done
ip address add ${OPERATOR}/24 dev public
echo ready
cat
echo 1 > "$2/cgroup.kill"
while grep -q 'populated 1' "$2/cgroup.events"; do sleep 0.1; done
find "$2" -depth -type d -delete
`;

export type Lab = Awaited<ReturnType<typeof openLab>>;

/** Private mount, network and process namespaces, with no route to anywhere else. */
export async function openLab() {
  const dir = mkdtempSync(join(tmpdir(), "creel-lab-"));
  const ownCgroup = readFileSync("/proc/self/cgroup", "utf8").match(/^0::(.*)$/m)?.[1] ?? "/";
  const cgroup = join("/sys/fs/cgroup", ownCgroup, basename(dir));
  const keeper = spawn(
    "unshare",
    ["--mount", "--net", "--pid", "--fork", "--mount-proc", "sh", "-ec", KEEPER, "keeper", dir, cgroup],
    { stdio: ["pipe", "pipe", "inherit"], detached: true },
  );
  const ended = once(keeper, "close");
  const ready = await Promise.race([once(keeper.stdout, "data").then(() => true), ended.then(() => false)]);
  if (!ready) throw new Error("The lab's namespaces could not be made.");

  const namespaces = `/proc/${keeper.pid}/ns`;
  const onNetwork = ["nsenter", `--net=${namespaces}/net`];
  const inside = [...onNetwork, `--mount=${namespaces}/mnt`, `--pid=${namespaces}/pid_for_children`];
  const servers: Server[] = [];

  function borrow<T>(verb: "listen" | "connect", host: string, port: number) {
    const script = join(import.meta.dirname, "socket.ts");
    const child = spawn("nsenter", [...onNetwork.slice(1), process.execPath, script, verb, host, String(port)], {
      stdio: ["ignore", "ignore", "inherit", "ipc"],
    });
    return new Promise<T>((resolve, reject) => {
      child.on("message", (_, handle) => resolve(handle as T));
      child.on("disconnect", () => reject(new Error(`Could not ${verb} at ${host}:${port} in the lab.`)));
    });
  }

  function relay(server: Server, dial: () => Promise<Socket>) {
    servers.push(server);
    server.on("connection", (near) => {
      near.on("error", () => {});
      dial().then(
        (far) => pipeline(near, far.setNoDelay(), near.setNoDelay(), () => {}),
        () => near.destroy(),
      );
    });
  }

  return {
    /** A folder in memory that only the lab sees. */
    dir,
    cgroup,
    /** Command prefixes: on the lab's network with this machine's files, and wholly inside. */
    onNetwork,
    inside,
    sh: (script: string, ...args: string[]) => run([...inside, "sh", "-ec", script, "sh", ...args]),

    /** Offers a service on the test's loopback inside the lab, at the same port. Gives the URL that hosts use. */
    async admit(url: string) {
      const inner = new URL(url);
      const port = Number(inner.port);
      relay(await borrow<Server>("listen", "0.0.0.0", port), async () => connect(port, "127.0.0.1"));
      inner.hostname = OPERATOR;
      return inner.href;
    },

    /** Offers a host's port on the test's loopback. Gives the port there. */
    async publish(address: string, port: number) {
      const server = createServer().listen(0, "127.0.0.1");
      relay(server, () => borrow<Socket>("connect", address, port));
      await once(server, "listening");
      return (server.address() as AddressInfo).port;
    },

    async [Symbol.asyncDispose]() {
      for (const server of servers) server.close();
      keeper.stdin.end();
      await ended;
      rmSync(dir, { recursive: true });
    },
  };
}
