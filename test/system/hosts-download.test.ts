import { createHash } from "node:crypto";
import { once } from "node:events";
import { existsSync, readFileSync, symlinkSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { download } from "../../src/host/system/download.ts";
import { attempt } from "../support/nspawn/run.ts";
import { lacks } from "../support/requires.ts";
import { tempDir } from "../support/temp.ts";

const PROGRAMS = ["curl", "python3", "wget"];
const INTEGRITY = `sha512-${createHash("sha512").update("package").digest("base64")}`;

async function serve(handler) {
  const server = createServer(handler).listen(0, "127.0.0.1");
  onTestFinished(() => void server.close());
  await once(server, "listening");
  return `http://127.0.0.1:${server.address().port}/a.tgz`;
}

async function fetchWith(program, url, input = "") {
  const dir = tempDir();
  for (const name of [program, "sed", "rm", "sha512sum"]) symlinkSync(`/usr/bin/${name}`, join(dir, name));
  const file = join(dir, "it's here");
  const outcome = await attempt(["/bin/sh", "-ec", download(url, INTEGRITY, file).text], { env: { PATH: dir }, input });
  return { ...outcome, content: existsSync(file) ? readFileSync(file, "utf8") : undefined };
}

describe.skipIf(lacks(...PROGRAMS.map((name) => `/usr/bin/${name}`))).each(PROGRAMS)(
  "a host with only %s",
  (program) => {
    test("follows a redirect to the package", async () => {
      const store = await serve((_, reply) => reply.end("package"));
      const url = await serve((_, reply) => reply.writeHead(302, { location: store }).end());
      expect(await fetchWith(program, url)).toMatchObject({ exitCode: 0, content: "package" });
    });

    test("signs in to the registry, and to nobody that it redirects to", async () => {
      const url = await serve(({ headers }, reply) =>
        reply.end(headers.authorization === "Bearer t0" ? "package" : ""),
      );
      expect(await fetchWith(program, url, "Bearer t0")).toMatchObject({ exitCode: 0, content: "package" });

      const seen = [];
      const store = await serve(({ headers }, reply) => reply.end(String(seen.push(headers.authorization))));
      await fetchWith(program, await serve((_, reply) => reply.writeHead(302, { location: store }).end()), "Bearer t0");
      expect(seen).not.toContain("Bearer t0");
    });

    test("throws away a package with another checksum", async () => {
      const outcome = await fetchWith(program, await serve((_, reply) => reply.end("tampered")));
      expect(outcome).toMatchObject({ exitCode: 1, content: undefined, stderr: expect.stringContaining("checksum") });
    });

    test("says what the registry answered", async () => {
      const outcome = await fetchWith(program, await serve((_, reply) => reply.writeHead(404).end()));
      expect(outcome).toMatchObject({ exitCode: 1, stderr: expect.stringMatching(/404[\s\S]*could not fetch/) });
    });
  },
);
