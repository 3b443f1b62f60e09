import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { NODE } from "../../src/host/system/node.ts";
import { isPrivate, operatorConfig, readRegistry } from "../../src/host/system/registry.ts";
import { tempDir, writeFiles } from "../support/temp.ts";

test.each(Object.values(NODE))("hosts get the $name that the lock file pins", ({ name, ...pin }) => {
  const { packages } = JSON.parse(readFileSync(new URL("../../package-lock.json", import.meta.url), "utf8"));
  expect(packages[`node_modules/${name}`]).toMatchObject(pin);
});

test.each([
  ["a plain address", "registry=https://npm.example", "https://npm.example/", undefined],
  [
    "npm's own listing",
    '; registry = "https://a.example/" ; overridden\nregistry = "https://b.example/x"',
    "https://b.example/x/",
    undefined,
  ],
  [
    "CRLF and a scope",
    "registry = https://npm.example/\r\n@acme:registry=https://b.example/\r\n",
    "https://npm.example/",
    undefined,
  ],
  ["a password", "registry=https://me:p%40ss@npm.example/", "https://npm.example/", `Basic ${btoa("me:p@ss")}`],
  ["a query", "registry=https://npm.example/?key=k", "https://npm.example/", undefined],
  [
    "a token for a parent path",
    "registry=https://npm.example/a/b\n//npm.example/a/:_authToken=t0",
    "https://npm.example/a/b/",
    "Bearer t0",
  ],
  ["_auth", "registry=https://npm.example\n//npm.example/:_auth=bWU6cA==", "https://npm.example/", "Basic bWU6cA=="],
  [
    "another registry's token",
    "registry=https://npm.example\n//b.example/:_authToken=t0",
    "https://npm.example/",
    undefined,
  ],
])("an npmrc with %s", (_, npmrc, url, authorization) => {
  const registry = readRegistry(npmrc);
  expect([registry?.url, registry?.authorization?.reveal()]).toEqual([url, authorization]);
});

test.each([
  "",
  "registry=",
  "registry=file:///srv",
  "registry=https://npm.example/***/",
  "registry=https://npm.example/${TEAM}/",
])("%j names no registry that a host can use", (npmrc) => expect(readRegistry(npmrc)).toBeUndefined());

test.each([
  ["http://localhost:4873/", true],
  ["http://[::1]:4873/", true],
  ["https://172.20.0.4/npm/", true],
  ["https://npm.acme.internal/", true],
  ["https://172.32.0.4/", false],
  ["https://npm.example.com/", false],
])("%s is private: %s", (url, expected) => expect(isPrivate({ url })).toBe(expected));

test("the operator's registry is the same inside a workspace that publishes elsewhere", async () => {
  const { signal } = new AbortController();
  const dir = tempDir();
  const publishConfig = { registry: "https://publish.example/" };
  writeFiles(dir, {
    "package.json": JSON.stringify({ workspaces: ["infra"], publishConfig }),
    "infra/package.json": JSON.stringify({ name: "infra", publishConfig }),
  });
  const usual = readRegistry(await operatorConfig(signal)).url;
  for (const cwd of [dir, join(dir, "infra")]) expect(readRegistry(await operatorConfig(signal, cwd))?.url).toBe(usual);
});
