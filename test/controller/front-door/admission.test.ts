import { createHmac } from "node:crypto";
import { describe, expect, it } from "vitest";
import { Label } from "../../../src/model/labels.ts";
import { asleep, running, soon } from "../http/scripted.ts";
import { doorRig, refusalOf } from "./rig.ts";

const one = running("acme-web-1", { token: "the-token" });
const UPGRADE = "Connection: Upgrade\r\nUpgrade: websocket\r\n";

describe("a stranger", () => {
  it.each([
    ["asleep", asleep(one)],
    ["awake", one],
  ])("reaches and wakes nothing, and learns no name, while the instance is %s", async (_, instance) => {
    const { send, raw, woken, gateway } = await doorRig([instance]);
    const replies = await Promise.all([
      send(undefined),
      send(undefined, "/"),
      send(undefined, "/healthz"),
      send("a-guess"),
      send("a-guess", "/instances/1/v1/models"),
      send("a-guess", "/instances/nobody/v1/models"),
      send(asleep(one).server.labels[Label.token].split("-")[0]),
    ]);
    expect(replies.map(({ status }) => status)).toEqual(Array(7).fill(401));
    expect(new Set(await Promise.all(replies.map((reply) => reply.text()))).size).toBe(1);
    expect(await raw(`GET / HTTP/1.1\r\nHost: door\r\n${UPGRADE}\r\n`)).toMatch(/^HTTP\/1.1 401 /);
    expect([woken, gateway.dials]).toEqual([[], 0]);
  });
});

describe("a gateway token", () => {
  it("opens its own named instance and no other", async () => {
    const instances = [running("acme-web-sales"), asleep(running("acme-web-finance"))];
    const { send, chat, gateway, woken } = await doorRig(instances, { pool: { instances: ["sales", "finance"] } });
    const token = "token-of-acme-web-sales";
    expect(await chat(token)).toBe("acme-web-sales");
    for (const path of ["/instances/sales/a/b?c=d", "/instances/acme-web-sales?e", "/instances/web-sales/f"])
      await send(token, path);
    expect(gateway.heard.slice(1).map(({ url }) => url)).toEqual(["/a/b?c=d", "/?e", "/f"]);
    expect(await refusalOf(send(token, "/instances/finance/v1/models"))).toBe("401 unauthorized");
    expect(woken).toEqual([]);
  });

  it("must name the instance when it fits several named ones", async () => {
    const instances = ["sales", "finance"].map((name) => running(`acme-web-${name}`, { token: "shared" }));
    const { send } = await doorRig(instances, { pool: { instances: ["sales", "finance"] } });
    expect(await refusalOf(send("shared"))).toBe("400 ambiguous_instance");
    expect((await send("shared", "/instances/finance/")).headers.get("x-creel-instance")).toBe("acme-web-finance");
  });

  it("stops waking a sleeper once it is rotated, and the declared successor does", async () => {
    const pool = { secrets: { OPENCLAW_GATEWAY_TOKEN: { env: "TOKEN" } } };
    const rotated = asleep(one, { [Label.tokenRotatedAt]: "50" });
    const { send, show, woken } = await doorRig([rotated], { pool, env: { TOKEN: "the-next-token" } });
    expect(await refusalOf(send("the-token"))).toBe("401 unauthorized");
    expect(woken).toEqual([]);
    const held = send("the-next-token");
    await soon(() => woken).toEqual(["acme-web-1"]);
    await show([running("acme-web-1", { token: "the-next-token" })]);
    expect((await held).status).toBe(200);
  });

  it("wakes a sleeper that is about to inherit it from its pool", async () => {
    const sibling = running("acme-web-2", { token: "the-next-token", record: { rotatedAt: 50 } });
    const { send, woken } = await doorRig([asleep(one, { [Label.tokenRotatedAt]: "50" }), sibling]);
    expect(await refusalOf(send("the-token", "/instances/1/"))).toBe("401 unauthorized");
    void send("the-next-token", "/instances/1/");
    await soon(() => woken).toEqual(["acme-web-1"]);
  });

  it("is still known while its host does not answer", async () => {
    const { send, show } = await doorRig([one], { door: { wait: "1s" } });
    await show([{ name: one.name, pool: "web", server: one.server, error: new Error("gone") }]);
    expect(await refusalOf(send("the-token"))).toBe("504 wait_timeout");
  });

  it("is not called wrong while a host that has never answered may take it", async () => {
    const { send } = await doorRig([{ name: one.name, pool: "web", server: one.server, error: new Error("gone") }]);
    expect(await refusalOf(send("the-token"))).toBe("503 host_unreachable");
  });
});

describe("a webhook", () => {
  const SECRET = "the-hook-secret";
  const body = '{"event":"push"}';
  const sign = (text, encoding) => createHmac("sha256", SECRET).update(text).digest(encoding);
  const signed = { header: "X-Signature", scheme: "hmac-sha256" };
  const rig = (webhook, instance, env = { HOOK: SECRET }) =>
    doorRig([instance], {
      pool: { secrets: { HOOK: { env: "HOOK" } } },
      door: { webhooks: [{ path: "/hooks/in", secret: "HOOK", ...webhook }] },
      env,
    });

  it.each([
    [{}, "authorization", `Bearer ${SECRET}`, SECRET],
    [{ header: "X-Secret" }, "x-secret", SECRET, `${SECRET}x`],
    [signed, "x-signature", `sha256=${sign(body, "hex")}`, `sha256=${sign("{}", "hex")}`],
    [signed, "x-signature", sign(body, "base64"), SECRET],
  ])("declared as %j wakes a sleeper with the right proof alone", async (webhook, header, right, wrong) => {
    const { send, show, woken, gateway } = await rig(webhook, asleep(one));
    const post = (proof) => send(undefined, "/hooks/in?id=1", { method: "POST", body, headers: { [header]: proof } });
    expect(await refusalOf(post(wrong))).toBe("401 unauthorized");
    expect(woken).toEqual([]);
    const held = post(right);
    await soon(() => woken).toEqual(["acme-web-1"]);
    await show([one]);
    expect((await held).status).toBe(200);
    expect(gateway.heard).toMatchObject([{ url: "/hooks/in?id=1", body, headers: { [header]: right } }]);
  });

  it("opens no other path and no WebSocket, and takes a smaller body", async () => {
    const { send, raw, gateway } = await rig({}, running("acme-web-1", { secrets: { HOOK: SECRET } }), {});
    const head = `Host: door\r\nAuthorization: Bearer ${SECRET}\r\n`;
    for (const path of ["/v1/models", "/hooks/in/../../v1/models", "/hooks/in/more", "/hooks/inn"]) {
      expect(await raw(`GET ${path} HTTP/1.1\r\n${head}Connection: close\r\n\r\n`)).toMatch(/^HTTP\/1.1 401 /);
    }
    expect(await raw(`GET /hooks/in HTTP/1.1\r\n${head}${UPGRADE}\r\n`)).toMatch(/^HTTP\/1.1 401 /);
    const large = { method: "POST", body: Buffer.alloc(2 ** 20 + 1) };
    expect(await refusalOf(send(SECRET, "/hooks/in", large))).toBe("413 body_too_large");
    expect(gateway.dials).toBe(0);
    expect((await send(SECRET, "/hooks/in")).status).toBe(200);
  });

  it("is refused, with an alert, when the controller lacks the secret", async () => {
    const { send, alerts } = await rig({}, asleep(one), {});
    expect(await refusalOf(send(SECRET, "/hooks/in"))).toBe("401 unauthorized");
    expect(alerts[0].text).toContain("the variable HOOK is not set");
  });
});
