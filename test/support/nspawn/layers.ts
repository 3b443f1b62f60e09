import { copyFileSync, mkdirSync, mkdtempSync, rmSync, symlinkSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, dirname, join } from "node:path";
import { standinPackage } from "../standin.ts";
import { cached } from "./cache.ts";
import { stockImage } from "./image.ts";
import { OPENCLAW, warmCache } from "./mirror.ts";
import { run } from "./run.ts";

const APT_INSTALL = `
cd "$1"; mkdir layer work root
mount -t overlay disk -o "lowerdir=$2,upperdir=layer,workdir=work,index=off" root
shift 2
mount -t proc proc root/proc
for file in /etc/resolv.conf /etc/hosts; do touch "root$file"; mount --bind --read-only "$file" "root$file"; done
mount -t tmpfs run root/run
apt-config dump Acquire | grep -Ei '::(Proxy|Check-)' > root/run/apt.conf || :
export APT_CONFIG=/run/apt.conf DEBIAN_FRONTEND=noninteractive
chroot root apt-get update
chroot root apt-get install --yes --no-install-recommends "$@"
chroot root apt-get clean
`;

/** An image layer with these Debian packages, since no container can reach an apt source. */
export async function packagesLayer(...packages: string[]) {
  const stock = await stockImage();
  const dir = await cached("packages", [basename(dirname(stock)), packages], (draft) =>
    run(["unshare", "--mount", "sh", "-ec", APT_INSTALL, "sh", draft, stock, ...packages]),
  );
  return join(dir, "layer");
}

/** An image layer with Node and a global OpenClaw, as some vendors sell them. */
export async function openclawLayer() {
  const { upstream, cache } = await warmCache();
  return cached("preinstalled", [process.version, OPENCLAW], async (layer) => {
    const prefix = join(layer, "usr/local");
    const options = [`--prefix=${prefix}`, `--cache=${cache}`, `--registry=${upstream}`, "--prefer-offline"];
    await run(["npm", "install", "--global", "--ignore-scripts", ...options, `openclaw@${OPENCLAW}`]);
    await run(["npm", "run", "--if-present", "postinstall"], { cwd: join(prefix, "lib/node_modules/openclaw") });
    copyFileSync(process.execPath, join(prefix, "bin/node"));
  });
}

/** The same with the stand-in, which is ready in a second. */
export function standinLayer(stack: AsyncDisposableStack) {
  const layer = stack.adopt(mkdtempSync(join(tmpdir(), "creel-")), (dir) => rmSync(dir, { recursive: true }));
  const prefix = join(layer, "usr/local");
  standinPackage(join(prefix, "lib/node_modules/openclaw"), OPENCLAW);
  mkdirSync(join(prefix, "bin"));
  symlinkSync("../lib/node_modules/openclaw/openclaw.mjs", join(prefix, "bin/openclaw"));
  copyFileSync(process.execPath, join(prefix, "bin/node"));
  return layer;
}
