import { expect, test } from "vitest";
import { render } from "../../src/launcher/render.ts";

const FACTS = { home: "/h", gatewayPort: 19001, plugins: [], offlineModelUrl: undefined };

test("a release's config gains the host's paths and port, and keeps its own settings", () => {
  const own = { gateway: { mode: "local" }, secrets: { providers: { vault: {} } }, logging: { file: "/mine" } };
  expect(render(own, FACTS)).toMatchObject({
    gateway: { mode: "local", port: 19001, auth: { token: { provider: "creel", id: "/OPENCLAW_GATEWAY_TOKEN" } } },
    secrets: { providers: { vault: {}, creel: { source: "file", path: "/h/secrets.json", mode: "json" } } },
    logging: { file: "/mine" },
  });
});

test.each([
  ["/h", []],
  ["/builds/my-dist/cache/creel", []],
  ...["build", "dist", ".cache", "venv", "node_modules"].map((part) => [`/a/${part}/creel`, ["/proc/self/cwd/stamp"]]),
])("a gateway in %s watches its stamp there, and as %j", (home, more) => {
  expect(render({}, { ...FACTS, home }).skills.load.extraDirs).toEqual([`${home}/stamp`, ...more]);
});

test.each([
  [undefined, { bind: "loopback" }],
  ["127.0.0.1", { bind: "loopback", trustedProxies: ["10.0.0.9"] }],
  ["10.0.0.2", { bind: "custom", customBindHost: "10.0.0.2", trustedProxies: ["10.0.0.9"] }],
])("with the exposure %s the gateway gets %j", (address, expected) => {
  const exposure = address && { address, trustedProxies: ["10.0.0.9"] };
  const { bind, customBindHost, trustedProxies } = render({}, { ...FACTS, exposure }).gateway;
  expect({ bind, customBindHost, trustedProxies }).toEqual(expected);
});

test("an exposed gateway names the origins of its Control UI, unless its config does", () => {
  const facts = { ...FACTS, exposure: { address: "10.0.0.2", trustedProxies: [] } };
  const origins = (config, given = facts) => render(config, given).gateway.controlUi?.allowedOrigins;
  expect(origins({})).toEqual(["http://localhost:19001", "http://127.0.0.1:19001", "http://10.0.0.2:19001"]);
  expect(origins({ gateway: { controlUi: { allowedOrigins: ["https://a.example"] } } })).toEqual(["https://a.example"]);
  expect(origins({}, FACTS)).toBeUndefined();
});

test("plugins are loaded and enabled, and join an allow list only if there is one", () => {
  const facts = { ...FACTS, plugins: ["a", "b"].map((id) => ({ id, path: `/p/${id}` })) };
  const load = { paths: ["/p/a", "/p/b"] };
  expect(render({}, facts).plugins).toEqual({ load, entries: { a: { enabled: true }, b: { enabled: true } } });
  const plugins = { allow: ["x", "a"], entries: { a: { config: { n: 1 } }, b: { enabled: false } } };
  expect(render({ plugins }, facts).plugins).toEqual({
    load,
    allow: ["x", "a", "b"],
    entries: { a: { enabled: true, config: { n: 1 } }, b: { enabled: false } },
  });
});

test("the offline model serves only when no other is named", () => {
  const facts = { ...FACTS, offlineModelUrl: "http://127.0.0.1:1/v1" };
  expect(render({}, facts).models.providers.sandbox.baseUrl).toBe(facts.offlineModelUrl);
  expect(render({ agents: { defaults: { model: "openai/gpt" } } }, facts).models).toBeUndefined();
  expect(render({}, FACTS).models).toBeUndefined();
});
