import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { homedir, tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { S3mini } from "s3mini";
import { freePort } from "./port.ts";

/** For `lacks`. `.ci/run` installs it from conda-forge. */
export const WEED = join(process.env.CREEL_CACHE_DIR || join(homedir(), ".cache/creel"), "seaweedfs-4.18/bin/weed");

const PARTS = ["master", "volume", "filer", "s3"];

/** Starts SeaweedFS on loopback, with its telemetry off. `bucket()` makes a new, empty bucket in it. */
export async function startSeaweedFs() {
  const dir = mkdtempSync(join(tmpdir(), "creel-s3-"));
  const [accessKeyId, secretAccessKey] = [10, 20].map((length) => randomBytes(length).toString("hex"));
  const credentials = [{ accessKey: accessKeyId, secretKey: secretAccessKey }];
  const identities = [{ name: "creel", credentials, actions: ["Admin", "Read", "Write", "List"] }];
  writeFileSync(join(dir, "s3.json"), JSON.stringify({ identities }));
  const free = new Set();
  while (free.size < 2 * PARTS.length) free.add(await freePort());
  const ports = [...free];
  const flags = [
    ...["-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.telemetry=false", "-master.peers=none", `-dir=${dir}`],
    ...PARTS.flatMap((part, n) => [`-${part}.port=${ports[2 * n]}`, `-${part}.port.grpc=${ports[2 * n + 1]}`]),
    ...["-s3", `-s3.config=${dir}/s3.json`, "-s3.port.iceberg=0", "-s3.iam=false"],
    ...[`-filer.localSocket=${dir}/filer.sock`, `-s3.localSocket=${dir}/s3.sock`],
    ...["-volume.max=500", "-volume.minFreeSpace=100MiB", "-master.volumeSizeLimitMB=4096"],
  ];
  const server = spawn(WEED, ["server", ...flags], {
    cwd: dir,
    env: { HOME: dir },
    stdio: ["ignore", "ignore", "pipe"],
  });
  let log = "";
  server.stderr.on("data", (chunk) => (log = (log + chunk).slice(-4000)));
  const exited = once(server, "exit");
  const stop = async () => {
    server.kill("SIGKILL");
    await exited;
    rmSync(dir, { recursive: true, force: true });
  };

  const endpoint = `http://127.0.0.1:${ports[2 * PARTS.indexOf("s3")]}`;
  let buckets = 0;
  async function bucket() {
    const name = `bucket-${++buckets}`;
    const s3 = new S3mini({ endpoint: `${endpoint}/${name}`, region: "us-east-1", accessKeyId, secretAccessKey });
    await s3.createBucket();
    return {
      name,
      s3,
      /** The `backups` of fleet.yaml. */
      settings: { url: `s3://${name}/creel`, endpoint },
      keys: async () => (await s3.listObjects()).map(({ Key }) => Key).sort(),
      /** The keys of the uploads that were neither completed nor aborted, as the server has them. */
      uploads: async () =>
        [(await s3.listMultipartUploads()).ListMultipartUploadsResult.Upload ?? []].flat().map(({ Key }) => Key),
    };
  }

  for (const deadline = Date.now() + 120_000; ; await setTimeout(100)) {
    const stored = bucket().then(({ s3 }) => s3.putObject("probe", "x"));
    if (await stored.catch(() => false)) break;
    if (server.exitCode === null && Date.now() < deadline) continue;
    await stop();
    throw new Error(`SeaweedFS did not start:\n${log}`);
  }
  const env = { CREEL_S3_ACCESS_KEY_ID: accessKeyId, CREEL_S3_SECRET_ACCESS_KEY: secretAccessKey };
  return { endpoint, env, bucket, pid: server.pid, [Symbol.asyncDispose]: stop };
}
