import { once } from "node:events";
import { readFileSync } from "node:fs";
import { PassThrough } from "node:stream";
import { expect } from "vitest";
import { parse } from "yaml";
import { run } from "../../src/cli/program.ts";
import { watch } from "./follow.ts";
import { wordsOf } from "./page.ts";

const isMap = (value) => value?.constructor === Object;

function merged(base, changes) {
  if (!isMap(base) || !isMap(changes)) return changes;
  return { ...base, ...Object.fromEntries(Object.entries(changes).map(([key, to]) => [key, merged(base[key], to)])) };
}

/** A guide names real services and made-up hosts. None of them may be called. */
function assertLoopback({ provider, backups, pools }) {
  const addresses = [
    ...(provider.type === "ssh" ? [] : [provider.url]),
    ...(backups?.url ? [backups.endpoint] : []),
    ...Object.values(pools).flatMap(({ hosts = [] }) => hosts.map((host) => host.address)),
  ];
  for (const address of addresses) expect(address).toMatch(/^(http:\/\/)?127\.0\.0\.1\b/);
}

/**
 * Someone at a terminal in a `checkout`'s folder, whose commands run in this process.
 * `local` is merged over each yaml block, to put this test's servers in place of the guide's.
 * Temporary folders are printed as the folders that they stand for.
 */
export function readerOf({ dir, file, env, configure }, local = {}) {
  const settings = () => parse(readFileSync(file, "utf8"));
  return {
    merge: (block) => configure([block, local].reduce(merged, settings())),

    async type(command, answer) {
      const [program, ...args] = wordsOf(command).map((word) => word.replace(/^~/, env.HOME));
      expect(program).toBe("creel");
      assertLoopback(settings());
      const [stdin, screen] = [0, 1].map(() => Object.assign(new PassThrough(), { isTTY: true }));
      const seen = watch(screen, stdin, answer);
      const io = { env: { ...env, TERM: "dumb" }, stdin, stdout: screen, stderr: screen };
      const from = process.cwd();
      process.chdir(dir);
      const code = await run(args, { ...io, signal: new AbortController().signal });
      process.chdir(from);
      await once(screen.end(), "end");
      const printed = seen.text
        .replaceAll(dir, "/home/ana/acme")
        .replaceAll(env.HOME, "/home/ana")
        .replace(/\S+\/disk\/home\/creel/g, "/var/lib/creel/.creel");
      return { code, printed };
    },
  };
}
