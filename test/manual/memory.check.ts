import { join } from "node:path";
import { expect, test } from "vitest";
import { GATEWAY, install, ON_KILL, OUT_OF_MEMORY_FILE } from "../../src/host/programs.ts";
import { sh } from "../../src/host/shell.ts";
import { asGatewayUser, createUser, replaceFile, TOOLS } from "../../src/host/system/account.ts";
import { addSwap } from "../../src/host/system/swap.ts";
import { HOME, installUnit, UNIT } from "../../src/host/system/unit.ts";
import { cached } from "../support/nspawn/cache.ts";
import { stockImage } from "../support/nspawn/image.ts";
import { run } from "../support/nspawn/run.ts";
import { lacks } from "../support/requires.ts";
import { tempDir, writeFiles } from "../support/temp.ts";

/** Debian's cloud kernel has NVMe and ext4 built in, so it needs no initrd. */
const KERNEL = `
apt-get download $(apt-cache depends linux-image-cloud-amd64 | sed -n 's/.*Depends: //p')
dpkg-deb --fsys-tarfile *.deb | tar -xO --wildcards './boot/vmlinuz-*' > vmlinuz
rm *.deb`;

const HOG = "#!/bin/sh\nexec tail /dev/zero\n";

/** The first boot adds swap. The second starts the unit on a `node` that takes all memory. */
const GUEST = sh`
  if [ ! -d ${TOOLS} ]; then
    ${createUser}
    (${addSwap})
  else
    ${replaceFile(`${TOOLS}/bin/node`, HOG)}; chmod +x ${TOOLS}/bin/node
    ${asGatewayUser(sh`mkdir -p ${HOME}; cd ${HOME}; mkdir bin current logs run
      ${install("bin/gateway", GATEWAY)}; ${install("bin/on-kill", ON_KILL)}`)}
    ${installUnit(true)}
    systemctl start ${UNIT}
    until systemctl show -p SubState ${UNIT} | grep -Eq 'auto-restart|failed'; do sleep 2; done
    cat ${HOME}/logs/gateway.log; ls ${HOME}/${OUT_OF_MEMORY_FILE}
  fi
  echo "swap: $(swapon --show=NAME --noheadings)"`;

const SERVICE = `[Unit]
SuccessAction=poweroff-force
FailureAction=poweroff-force
[Service]
Type=oneshot
OOMScoreAdjust=-1000
ExecStart=/bin/sh -e /check.sh
StandardOutput=tty
`;

// A container shares this machine's kernel, so only a virtual machine may turn swap on and run out of memory.
test.skipIf(lacks("root", "debootstrap", "qemu-system-x86_64"))(
  "a small server swaps, and reports a kill",
  async () => {
    const kernel = await cached("kernel", KERNEL, (cwd) => run(["sh", "-ec", KERNEL], { cwd }));
    const cwd = tempDir();
    writeFiles(cwd, { "check.sh": GUEST.text, "check.service": SERVICE });
    await run(["mkfs.ext4", "-q", "-d", await stockImage(), "disk", "3G"], { cwd });
    const input = "write check.sh check.sh\ncd /etc/systemd/system\nwrite check.service check.service\n";
    await run(["debugfs", "-w", "-f", "-", "disk"], { cwd, input });

    const options = "root=/dev/nvme0n1 rw console=ttyS0 quiet cloud-init=disabled systemd.unit=check.service";
    const machine = "-m 192 -nic none -display none -serial stdio -no-reboot -device nvme,serial=1,drive=disk";
    const disk = ["-drive", "file=disk,format=raw,if=none,id=disk,cache=unsafe"];
    const system = ["-kernel", join(kernel, "vmlinuz"), "-append", `${options} panic=1`];
    const boot = () => run(["qemu-system-x86_64", ...machine.split(" "), ...disk, ...system], { cwd });

    expect(await boot()).toContain("swap: /opt/creel/swap");
    const second = await boot();
    expect(second).toContain("creel: the server ran out of memory");
    expect(second).toContain("swap: /opt/creel/swap");
  },
);
