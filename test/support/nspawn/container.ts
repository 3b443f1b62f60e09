import { join } from "node:path";
import type { FirewallRule, MachineSpec } from "../machines.ts";
import type { Lab } from "./lab.ts";
import { attempt, run } from "./run.ts";

/** Read-only overlay layers, newest first. */
export type Disk = string[];

const BOOT = `
echo $$ > "$2/cgroup.procs"
exec env SYSTEMD_NSPAWN_UNIFIED_HIERARCHY=1 systemd-nspawn --boot --register=no --keep-unit --console=pipe \
  --directory="$1/root" --machine="$3" --network-namespace-path="/run/netns/$3" --resolv-conf=off --link-journal=no \
  --bind-ro="$1/seed:/var/lib/cloud/seed/nocloud"
`;

/** One server: real systemd, cloud-init and OpenSSH on an overlay, with a network namespace that outlives reboots. */
export class Container {
  readonly address: string;
  /** Where the lab sees its files while it runs. */
  readonly root: string;
  readonly #lab: Lab;
  readonly #name: string;
  readonly #dir: string;
  readonly #cgroup: string;
  #disk: Disk = [];
  #layers = 0;
  #running: ReturnType<typeof attempt> | undefined;

  constructor(lab: Lab, id: number, address: string) {
    this.address = address;
    this.#lab = lab;
    this.#name = `m${id}`;
    this.#dir = join(lab.dir, this.#name);
    this.root = join(this.#dir, "root");
    this.#cgroup = join(lab.cgroup, this.#name);
  }

  async plugIn() {
    await this.#lab.sh('ip netns add "$1"; ip -n "$1" link set lo up', this.#name);
    await this.#connect("public", "eth0", `${this.address}/24`);
    // The address may be a recycled one, which the operator's side still takes for its last holder.
    await this.#lab.sh("ip neighbour flush dev public");
  }

  async attach(address: string | undefined) {
    await this.#lab.sh('ip -n "$1" link delete eth1 2>/dev/null || true', this.#name);
    if (address) await this.#connect("private", "eth1", `${address}/16`);
  }

  /** Filters at the bridge, where the host cannot see or change it. Only new TCP connections and UDP are judged. */
  async firewall(rules: FirewallRule[] | undefined) {
    const admitted = (rules ?? []).flatMap(({ protocol, port, sources }) =>
      sources
        .filter((source) => port && !source.includes(":"))
        .map((source) => `ip saddr ${source} ${protocol} dport ${port} accept`),
    );
    const dropped = rules ? ["tcp flags & (syn | ack) == syn drop", "meta l4proto udp drop"] : [];
    const table = `table bridge ${this.#name}`;
    const input = `add ${table}; delete ${table}; ${table} {
      chain inbound {
        type filter hook postrouting priority 0;
        ${[...admitted, ...dropped].map((rule) => `oifname "${this.#name}-eth0" ${rule}`).join("\n")}
      }
    }\n`;
    await run([...this.#lab.inside, "nft", "-f", "-"], { input });
  }

  /** The seed stands for the metadata service, so it is no part of the disk or of a snapshot. */
  async install(disk: Disk, { id, name, sshKeys, userData }: MachineSpec) {
    this.#disk = disk;
    await this.#lab.sh(
      'mkdir -p "$1"; cd "$1"; printf %s "$2" > meta-data; printf %s "$3" > user-data',
      join(this.#dir, "seed"),
      JSON.stringify({ "instance-id": String(id), "local-hostname": name, "public-keys": sshKeys }),
      userData ?? "",
    );
  }

  /** Resolves when the system's first process runs, as a cloud's power-on does: long before SSH answers. */
  async start() {
    if (this.#running) return;
    await this.#lab.sh(
      `cd "$1"; mkdir -p upper work root "$3"
       mount -t overlay disk -o "lowerdir=$2,upperdir=upper,workdir=work,redirect_dir=on,index=off" root`,
      this.#dir,
      this.#disk.join(":"),
      this.#cgroup,
    );
    this.#running = attempt([...this.#lab.inside, "sh", "-ec", BOOT, "boot", this.#dir, this.#cgroup, this.#name]);
    const failure = await Promise.race([
      this.#lab.sh('until grep -qs . "$1/payload/init.scope/cgroup.procs"; do sleep 0.1; done', this.#cgroup),
      this.#running.then(({ stdout, stderr }) => `${this.#name} did not boot: ${stdout}${stderr}`),
    ]);
    if (failure) throw new Error(failure);
  }

  async stop(how: "graceful" | "hard") {
    if (!this.#running) return;
    // nspawn answers SIGTERM by asking systemd to power off.
    const signal = how === "hard" ? 'echo 1 > "$1/cgroup.kill"' : 'kill $(cat "$1/supervisor/cgroup.procs")';
    await this.#lab.sh(signal, this.#cgroup);
    await this.#running;
    this.#running = undefined;
    // What this boot wrote becomes a layer, so that later snapshots copy only what is new.
    await this.#lab.sh(
      `while grep -q 'populated 1' "$3/cgroup.events"; do sleep 0.1; done
       find "$3" -depth -type d -delete
       cd "$1"; umount root; mv upper "$2"; rm -rf work "/run/systemd/nspawn/propagate/$4"`,
      this.#dir,
      this.#addLayer(),
      this.#cgroup,
      this.#name,
    );
  }

  /** The disk as a power cut at this instant would leave it. */
  async copyDisk(): Promise<Disk> {
    if (!this.#running) return this.#disk;
    const copy = this.#nextLayer();
    await this.#lab.sh(
      `trap 'echo 0 > "$3/cgroup.freeze"' EXIT; echo 1 > "$3/cgroup.freeze"
       until grep -q 'frozen 1' "$3/cgroup.events"; do sleep 0.05; done
       cp -a "$1/upper" "$2"`,
      this.#dir,
      copy,
      this.#cgroup,
    );
    return [copy, ...this.#disk];
  }

  async remove() {
    await this.stop("hard");
    await this.#lab.sh('ip link delete "$1-eth0"; ip netns delete "$1"', this.#name);
  }

  /** Runs a script as root at the server's console, which needs neither SSH nor Creel. */
  console(script: string) {
    return this.#lab.sh(
      `exec nsenter --target "$(head -n 1 "$1/payload/init.scope/cgroup.procs")" --all \
         env -i HOME=/root PATH=/usr/sbin:/usr/bin sh -ec "$2"`,
      this.#cgroup,
      script,
    );
  }

  /** Waits until cloud-init has finished. */
  booted() {
    return this.console("until [ -e /run/cloud-init/result.json ]; do sleep 0.2; done");
  }

  #connect(bridge: string, device: string, address: string) {
    return this.#lab.sh(
      `ip link add "$1-$3" up master "$2" type veth peer name "$3" netns "$1"
       ip -n "$1" address add "$4" dev "$3"; ip -n "$1" link set "$3" up`,
      this.#name,
      bridge,
      device,
      address,
    );
  }

  #nextLayer() {
    return join(this.#dir, `layer-${++this.#layers}`);
  }

  #addLayer() {
    const layer = this.#nextLayer();
    this.#disk = [layer, ...this.#disk];
    return layer;
  }
}
