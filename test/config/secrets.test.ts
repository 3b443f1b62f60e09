import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { parseFleet } from "../../src/config/load.ts";
import { shortName } from "../../src/config/names.ts";
import { SecretResolver, secretOrigin } from "../../src/config/secrets.ts";
import { redact, Secret } from "../../src/support/secret.ts";
import { fleetConfig } from "../support/config.ts";
import { tempDir } from "../support/temp.ts";

const SALES = "acme-staff-sales-eu";
const FINANCE = "acme-staff-finance";

function staff(secrets, { env = {}, files = {}, signal = new AbortController().signal } = {}) {
  const dir = tempDir(files);
  const [pool] = fleetConfig({ pools: { staff: { instances: ["sales-eu", "finance"], secrets } } }, { dir }).pools;
  return { pool, context: { env: { PATH: process.env.PATH, ...env }, dir, signal } };
}

const revealed = ({ values }) =>
  Object.fromEntries(Object.entries(values).map(([key, value]) => [key, value.reveal()]));

test("each kind of source is read for its instance", async () => {
  const { pool, context } = staff(
    {
      A: { env: "TOKEN_${INSTANCE}" },
      B: { file: "keys/${INSTANCE}" },
      C: { command: "echo '${INSTANCE}' \"${INSTANCE}\" $WORD; cat keys/${INSTANCE}" },
    },
    { env: { TOKEN_SALES_EU: "one", WORD: "w" }, files: { "keys/sales-eu": "two\n" } },
  );
  const resolved = await new SecretResolver(context).resolve(pool, SALES);
  expect(revealed(resolved)).toEqual({ A: "one", B: "two", C: "sales-eu sales-eu w\ntwo" });
  expect(resolved.missing).toEqual([]);
});

test("a resolver runs each distinct command once", async () => {
  const shared = { command: "echo shared >> runs; echo x" };
  const { pool, context } = staff({ A: shared, B: shared, C: { command: "echo ${INSTANCE} | tee -a runs" } });
  const resolver = new SecretResolver(context);
  const all = await Promise.all([SALES, FINANCE, SALES].map((instance) => resolver.resolve(pool, instance)));
  expect(all.map((resolved) => revealed(resolved).C)).toEqual(["sales-eu", "finance", "sales-eu"]);
  const runs = readFileSync(join(context.dir, "runs"), "utf8").trim().split("\n");
  expect(runs.sort()).toEqual(["finance", "sales-eu", "shared"]);
});

const TOKEN = "a-provider-token-marker";

test.each([
  [{ env: "UNSET" }, "the variable UNSET is not set"],
  [{ env: "BLANK" }, "the variable BLANK is empty"],
  [{ file: "none" }, /none does not exist$/],
  [{ command: "cat" }, "its command's output is empty"],
  [{ command: "echo marker; echo sealed >&2; exit 3" }, "its command exited with status 3: sealed"],
  [{ command: "echo marker; echo got marker >&2; exit 3" }, /^its command exited with status 3$/],
  [{ command: "echo $HCLOUD_TOKEN" }, "output is empty"],
  [{ env: "COPY" }, "holds HCLOUD_TOKEN"],
  [{ file: ".env" }, "holds HCLOUD_TOKEN"],
  [{ file: "id" }, "holds CREEL_SSH_KEY"],
])("%j is missing: %s", async (source, reason) => {
  const { pool, context } = staff(
    { A: source },
    {
      env: { BLANK: " ", HCLOUD_TOKEN: TOKEN, COPY: TOKEN, CREEL_SSH_KEY: "./id" },
      files: { ".env": `HCLOUD_TOKEN=${TOKEN}`, id: "key" },
    },
  );
  const { values, missing } = await new SecretResolver(context).resolve(pool, SALES);
  expect(values).toEqual({});
  expect(missing).toEqual([{ name: "A", reason: expect.stringMatching(reason) }]);
  expect(missing[0].reason).not.toContain("marker");
});

test("an abort ends a command, and is not taken for a missing secret", async () => {
  const controller = new AbortController();
  const { pool, context } = staff({ A: { command: "exec sleep 600" } }, { signal: controller.signal });
  const resolving = new SecretResolver(context).resolve(pool, SALES);
  controller.abort(new Error("stopped"));
  await expect(resolving).rejects.toThrow("stopped");
});

test("origins are equal exactly when the source is the same", () => {
  const { pool } = staff({});
  const origins = (source) => new Set([SALES, FINANCE].map((instance) => secretOrigin(source, pool, instance))).size;
  expect(origins({ env: "T" })).toBe(1);
  expect(origins({ env: "T_${INSTANCE}" })).toBe(2);
  expect(secretOrigin({ env: "T_${INSTANCE}" }, pool, FINANCE)).toBe(secretOrigin({ env: "T_FINANCE" }, pool, SALES));
  expect(secretOrigin({ env: "T" }, pool, SALES)).not.toBe(secretOrigin({ command: "T" }, pool, SALES));
});

test("a short name is exact, and never anything that a shell would act on", () => {
  const [pool] = fleetConfig({ name: "my-app", pools: { app: { instances: ["app-1"] } } }).pools;
  expect(shortName(pool, pool.instances[0])).toBe("app-1");
  expect(() => shortName(pool, "my-app-app-a; b")).toThrow("cannot name an instance");
});

test("a value that is part of an instance's name is not masked, and any other is", () => {
  parseFleet({ name: "acmecorp", pools: { helpdesk: {} } }, { dir: tempDir() });
  for (const value of ["acmecorp", "helpdesk", "helpdesk-key"]) new Secret(value);
  expect(redact("acmecorp-helpdesk-1 has helpdesk-key")).toBe("acmecorp-helpdesk-1 has [redacted]");
});

test("a secret is masked wherever it stands, also after the tokens of the largest pool", () => {
  const early = ["provider-key-one", "another-key-one", "key-one"].map((value) => new Secret(value).reveal());
  for (let n = 0; n < 20_000; n++) new Secret(`token-of-instance-${n}-${n}`);
  expect(redact(`${early.join(" ")}token-of-instance-77-77, and not ey-one`)).toBe(
    "[redacted] [redacted] [redacted][redacted], and not ey-one",
  );
});
