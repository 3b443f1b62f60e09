import { setTimeout as sleep } from "node:timers/promises";
import { againstScript, alternate } from "./contest.ts";
import { builtFirstRelease } from "./first-release.ts";
import { atMost, built, median, scratch } from "./kit.ts";
import { listedFleet } from "./listed-fleet.ts";
import { delayed } from "./relay.ts";
import { systemdHosts } from "./systemd.ts";

/** Long beside a host's own work, so that two replies to one flight of requests are not taken for two round trips. */
const COUNTING_DELAY = 300;
const VERBOSE = "echo 'LogLevel DEBUG1' > /etc/ssh/sshd_config.d/verbose.conf; systemctl restart ssh";
const CHANNELS = "journalctl --sync; journalctl -q -o cat | grep -o 'server_input_channel_open: ctype [a-z-]*' || :";
const LAST_PID = "cat /proc/sys/kernel/ns_last_pid";

export async function measure() {
  await using dir = scratch();
  await using older = scratch();
  const [command, first] = [await built(dir.path), await builtFirstRelease(older.path)];
  await using machines = await systemdHosts(dir.path, 1);
  await using fleet = await listedFleet(command, machines, first);
  await machines.console(VERBOSE);
  const counts = { "first release": await count(fleet, machines, (route) => fleet.deploy(route, first)) };
  // This one restarts the gateway, on today's launcher.
  await fleet.deploy(machines);
  counts.creel = await count(fleet, machines, fleet.deploy);
  counts.script = await count(fleet, machines, fleet.bareDeploy);
  counts.status = await count(fleet, machines, (route) => fleet.creel(["status"], route));

  await using far = await delayed(machines, 50);
  const runs = await alternate(5, { creel: () => fleet.deploy(far), script: () => fleet.bareDeploy(far) });
  const all = Object.entries(counts).map(
    ([name, { roundTrips, sessions, tunnels, processes }]) =>
      `${name}: ${roundTrips} round trips, ${sessions} sessions, ${tunnels} tunnels, ${processes} processes`,
  );
  return [
    atMost(
      "round trips of a skill deploy, after the handshake",
      counts.creel.roundTrips,
      8,
      "round trips",
      all.join("; "),
    ),
    againstScript("deploy to one systemd host at 50 ms, against a bare ssh2 script", runs, 1.5),
  ];
}

/** What a contender costs beyond a connection that only signs in. Process ids also count threads and subshells. */
async function count(fleet, machines, contender) {
  await using far = await delayed(machines, COUNTING_DELAY);
  const once = async (work) => {
    const before = (await machines.console(CHANNELS)).split("\n");
    const pid = await machines.console(LAST_PID);
    await work(far);
    await sleep(COUNTING_DELAY);
    const processes = (await machines.console(LAST_PID)) - pid;
    const channels = (await machines.console(CHANNELS)).split("\n");
    const opened = (kind) => [channels, before].map((lines) => lines.filter((line) => line.endsWith(kind)).length);
    const [sessions, tunnels] = ["session", "direct-tcpip"].map(opened).map(([now, then]) => now - then);
    return { roundTrips: await far.roundTrips(), sessions, tunnels, processes };
  };
  const handshake = await once(fleet.bareCommand);
  const runs = [await once(contender), await once(contender), await once(contender)];
  const beyond = (key) => [key, median(runs.map((run) => run[key])) - handshake[key]];
  return Object.fromEntries(Object.keys(handshake).map(beyond));
}
