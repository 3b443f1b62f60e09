import { sh } from "../shell.ts";
import { TOOLS } from "./account.ts";

const FILE = `${TOOLS}/swap`;
const SMALL_SERVER_MIB = 4096;
const MOST_SWAP_MIB = 2048;

/**
 * Gives a small server that has no swap a swap file. A container or a file system may refuse one, and the gateway can
 * run without it, so a refusal leaves nothing behind and is no failure. The line in fstab comes before `swapon`, so
 * that an interruption never leaves swap that is on now and off after a reboot.
 */
export const addSwap = sh`
  memory=$(($(sed -n 's/^MemTotal: *\([0-9]*\).*/\1/p' /proc/meminfo) / 1024))
  [ $memory -le ${SMALL_SERVER_MIB} ] && [ -z "$(swapon --show --noheadings)" ] || exit 0
  size=$((2 * memory))
  [ $size -le ${MOST_SWAP_MIB} ] || size=${MOST_SWAP_MIB}
  rm -f ${FILE}
  if [ $(df --output=avail -m ${TOOLS} | tail -n 1) -ge $((4 * size)) ] &&
    (umask 077; fallocate -l "$size"MiB ${FILE}) && mkswap ${FILE}
  then
    grep -qs ${`^${FILE} `} /etc/fstab || printf '\n%s\n' ${`${FILE} none swap sw,nofail 0 0`} >> /etc/fstab
    if swapon ${FILE}; then exec sync; fi
  fi
  rm -f ${FILE}
  [ ! -f /etc/fstab ] || sed -i ${`\\|^${FILE} |d`} /etc/fstab`;
