import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { get } from "node:https";
import { join } from "node:path";
import { expect, it } from "vitest";
import { serveHttp } from "../../src/controller/http/server.ts";
import { scriptedController, soon } from "../controller/http/scripted.ts";
import { freePort } from "../support/port.ts";
import { lacks } from "../support/requires.ts";
import { tempDir } from "../support/temp.ts";

it.skipIf(lacks("openssl"))("serves HTTPS, and takes up a renewed certificate", async () => {
  const dir = tempDir();
  const tls = { cert: join(dir, "cert.pem"), key: join(dir, "key.pem") };
  const issue = () => {
    const request = "req -x509 -newkey ed25519 -nodes -subj /CN=creel -addext subjectAltName=IP:127.0.0.1".split(" ");
    execFileSync("openssl", [...request, "-out", tls.cert, "-keyout", tls.key], { stdio: "ignore" });
    return readFileSync(tls.cert);
  };
  const listen = await freePort();
  const ask = (ca) =>
    new Promise((resolve) => {
      const answered = (reply) => resolve(reply.resume().statusCode);
      get(`https://127.0.0.1:${listen}/healthz`, { ca, agent: false }, answered).on("error", ({ code }) =>
        resolve(code),
      );
    });

  const first = issue();
  const settings = { controller: { listen, tls } };
  const { open, reload } = await scriptedController(settings);
  await open(serveHttp);
  expect(await ask(first)).toBe(200);
  await expect(fetch(`http://127.0.0.1:${listen}/healthz`)).rejects.toThrow();

  const second = issue();
  expect(await ask(second)).not.toBe(200);
  reload(settings);
  await soon(() => ask(second)).toBe(200);
});
