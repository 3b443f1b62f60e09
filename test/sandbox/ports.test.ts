import { readFileSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { claimBlock } from "../../src/sandbox/local/ports.ts";

async function claim(before) {
  const block = await claimBlock(before);
  onTestFinished(block.release);
  return block;
}

test("blocks claimed at once lie apart, and outside the ephemeral range", async () => {
  const [low, high] = readFileSync("/proc/sys/net/ipv4/ip_local_port_range", "utf8").split(/\s+/).map(Number);
  const blocks = await Promise.all(Array.from({ length: 20 }, () => claim()));
  const ports = blocks.flatMap(({ ssh, gateway }) => [ssh, ...Array.from({ length: 121 }, (_, n) => gateway + n)]);
  expect(new Set(ports).size).toBe(20 * 122);
  expect(ports.filter((port) => port === 18789 || (low <= port && port <= high))).toEqual([]);
});

test("a server gets its earlier ports again, unless another holds them", async () => {
  const first = await claim();
  expect((await claim(first.ssh)).ssh).not.toBe(first.ssh);
  first.release();
  expect((await claim(first.ssh)).ssh).toBe(first.ssh);
});
