import { join } from "node:path";
import { writeFiles } from "../temp.ts";
import { cached } from "./cache.ts";
import { run } from "./run.ts";

/** What a cloud's Debian image has, and no Node. cloud-init fails without `python3-cffi-backend` and `locales`. */
const PACKAGES =
  "systemd,systemd-sysv,dbus,udev,cloud-init,openssh-server,sudo,python3-cffi-backend,locales,iproute2," +
  "ca-certificates,logrotate,procps,curl,netbase";

const FILES = {
  // Like Hetzner's images, it gives the login keys to root. The lab sets up the network, and there is nothing to resize.
  "etc/cloud/cloud.cfg.d/90-lab.cfg": `datasource_list: [NoCloud]
network: { config: disabled }
disable_root: false
users: []
growpart: { mode: "off" }
resize_rootfs: false
locale: false
`,
  "etc/machine-id": "",
  "etc/resolv.conf": "",
};

/** Where this machine's own apt gets Debian from. */
async function aptSource() {
  const targets = await run(["apt-get", "indextargets", "--format", "$(CODENAME) $(REPO_URI)", "Label: Debian"]);
  const [suite, mirror] =
    targets
      .split("\n")
      .find((line) => /^[a-z]+ /.test(line))
      ?.split(" ") ?? [];
  if (!suite || !mirror) throw new Error("apt knows no Debian release here. Run `apt-get update`.");
  return { suite, mirror };
}

/** The root folder of a stock Debian server that has never booted: this machine's release, or `CREEL_TEST_DEBIAN`. */
export async function stockImage() {
  const wanted = process.env.CREEL_TEST_DEBIAN;
  const dir = await cached(wanted ?? "debian", [PACKAGES, FILES], async (draft) => {
    const { suite: own, mirror } = await aptSource();
    const suite = wanted ?? own;
    const root = join(draft, "root");
    // In its own mount namespace, so that an interrupted debootstrap leaves no /proc mounted in the cache.
    await run(["unshare", "--mount", "debootstrap", "--variant=minbase", `--include=${PACKAGES}`, suite, root, mirror]);
    await run(["sh", "-c", "rm etc/ssh/ssh_host_* etc/resolv.conf var/cache/apt/archives/*.deb"], { cwd: root });
    writeFiles(root, FILES);
  });
  return join(dir, "root");
}
