import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { generateKeyPair, keyToLabel } from "../../src/host/keys.ts";
import { newSet, partsAmong, wholeSets } from "../../src/providers/digitalocean/label-sets.ts";
import { DAY, MINUTE } from "../../src/support/clock.ts";
import { LABEL_VALUE } from "../../src/support/labels.ts";
import { OTHER_WAY } from "../support/digitalocean/account.ts";
import { preparedDigitalOcean, sharedSpec, signal } from "../support/digitalocean/simulated.ts";
import { labelsIn } from "../support/digitalocean/tags.ts";

const word = fc.stringMatching(new RegExp(LABEL_VALUE.source.replaceAll("a-z", "a-zA-Z")));
const labels = fc.dictionary(
  fc.oneof(
    word,
    word.map((key) => `creel-${key}`),
  ),
  word,
  { maxKeys: 30, noNullPrototype: true },
);
const fleets = fc.stringMatching(/^[a-z0-9]([a-z0-9-]{0,57}[a-z0-9])?$/);
const LONG = { a: "x".repeat(63), b: "x".repeat(63), c: "x".repeat(63) };
const subject = "d0123456789";
const read = (fleet, tags) => wholeSets(partsAmong(fleet, tags))[0]?.labels;

describe("the encoding", () => {
  test("carries any labels in tags that DigitalOcean takes, in any order", () => {
    const property = fc.property(fleets, labels, (fleet, labels) => {
      const { tags } = newSet(fleet, { subject, labels, now: Date.now() });
      for (const tag of tags) expect(tag).toMatch(/^[a-z0-9_:-]{1,255}$/);
      expect(read(fleet, tags.toReversed())).toEqual(labels);
      expect(labelsIn(tags)).toEqual(labels);
      expect(read(`${fleet}x`, tags)).toBeUndefined();
    });
    fc.assert(property, { numRuns: 300 });
  });

  test("shows the whole old set or the whole new one, wherever writers die and whatever their clocks say", () => {
    const write = fc.record({ labels, now: fc.nat(2 ** 31), diesAfter: fc.nat(30) });
    const property = fc.property(labels, fc.array(write, { maxLength: 6 }), (first, writes) => {
      const tags = new Set(newSet("acme", { subject, labels: first, now: 2 ** 30 }).tags);
      let expected = first;
      for (const { labels, now, diesAfter } of writes) {
        const [after] = wholeSets(partsAmong("acme", [...tags]));
        const set = newSet("acme", { subject, labels, now, after });
        const older = partsAmong("acme", [...tags]).filter(({ version }) => version < set.version);
        const steps = [
          ...set.tags.map((tag) => () => tags.add(tag)),
          ...older.map(
            ({ tag }) =>
              () =>
                tags.delete(tag),
          ),
        ];
        for (const [index, step] of steps.slice(0, diesAfter).entries()) {
          step();
          if (index === set.tags.length - 1) expected = labels;
          expect(read("acme", [...tags])).toEqual(expected);
        }
      }
    });
    fc.assert(property, { numRuns: 200 });
  });

  test("reads version 1 as it was first written, and refuses a newer one", () => {
    const head = "creel:acme:1:d0123456789:0mk0ebfwa9058";
    const tags = [`${head}:2-2:_0_b_1c`, "creel:acme", "creel:acme:lb:front", `${head}:1-2:-fleet:acme:own:_a`];
    expect(read("acme", tags)).toEqual({ "creel-fleet": "acme", own: "A.B_c" });
    expect(() => read("acme", [...tags, "creel:acme:2:anything"])).toThrow(
      "has format 2, and this Creel reads up to 1",
    );
  });
});

describe.each([
  ["", {}],
  [", with every unknown the other way", OTHER_WAY],
])("labels on a droplet%s", (_, quirks) => {
  const labelTags = ({ account }) => [...account.tags.values()].filter((tag) => tag.startsWith("creel:acme:1:"));

  test("carry a host key and mixed case, and leave no tag behind", async () => {
    const cloud = await preparedDigitalOcean({ quirks });
    const server = await cloud.create();
    const hostKey = keyToLabel(generateKeyPair().publicKey);
    for (let n = 0; n < 20; n++)
      await cloud.provider.lifecycle.label(server, { hostKey, Mixed: `Case.${n}_X` }, signal);
    expect((await cloud.open().servers(signal))[0].labels).toEqual({ ...server.labels, hostKey, Mixed: "Case.19_X" });
    expect(labelTags(cloud)).toEqual(cloud.account.droplets[0].tags.slice(1));
    await cloud.provider.lifecycle.delete(server, signal);
    expect(labelTags(cloud)).toEqual([]);
  });

  test("keep the changes of processes that write at once", async () => {
    const cloud = await preparedDigitalOcean({ quirks });
    const server = await cloud.create();
    const long = "x".repeat(60);
    const change = (key) => ({ [key]: long, [`${key}2`]: long, [`${key}3`]: long });
    await Promise.all(["a", "b"].map((key) => cloud.open().lifecycle.label(server, change(key), signal)));
    await cloud.clock.sleep(MINUTE);
    expect((await cloud.open().servers(signal))[0].labels).toEqual({
      ...server.labels,
      ...change("a"),
      ...change("b"),
    });
  });

  test("that a dead writer left are deleted after a day, and nobody else's tags ever", async () => {
    const cloud = await preparedDigitalOcean({ quirks });
    const server = await cloud.create();
    const leftBy = (fleet) => newSet(fleet, { subject, labels: { a: "b" }, now: cloud.clock.now() }).tags[0];
    const [ours, ...theirs] = [leftBy("acme"), leftBy("acme-2"), "creel:acme:mine"].map((tag) =>
      cloud.account.ensureTag(tag),
    );
    await cloud.open().shared.prune(sharedSpec(), signal);
    expect(labelTags(cloud)).toContain(ours);

    await cloud.clock.sleep(DAY + MINUTE);
    await cloud.open().lifecycle.label(server, { a: "b" }, signal);
    expect([...cloud.account.tags.values()].sort()).toEqual([...theirs, ...cloud.account.droplets[0].tags].sort());
  });
});

test("a droplet or snapshot that has lost part of its labels stops the command, instead of being bought again", async () => {
  const { account, create, snapshot, open, provider, clock } = await preparedDigitalOcean();
  await snapshot(await provider.lifecycle.label(await create(), LONG, signal));
  await clock.sleep(MINUTE);
  for (const resource of [account.droplets[0], account.images.at(-1)]) {
    account.tags.delete(resource.tags.at(-1));
    account.setTags(resource, resource.tags.slice(0, -1));
  }
  await expect(open().servers(signal)).rejects.toMatchObject({ code: "labels_damaged" });
  await expect(open().snapshots.list(signal)).rejects.toMatchObject({ code: "labels_damaged" });
});

test("labels that a droplet has no room for are refused, and smaller ones are taken after that", async () => {
  const { create, provider } = await preparedDigitalOcean({ quirks: { tagsPerDroplet: 3 } });
  const server = await create();
  await expect(provider.lifecycle.label(server, LONG, signal)).rejects.toThrow("too many tags");
  expect((await provider.lifecycle.label(server, { a: "b" }, signal)).labels).toEqual({ ...server.labels, a: "b" });
});

test("a snapshot that is renamed in the control panel stays the fleet's", async () => {
  const { account, create, snapshot, open } = await preparedDigitalOcean();
  const taken = await snapshot(await create());
  account.images.at(-1).name = "keep this";
  expect(await open().snapshots.list(signal)).toEqual([{ ...taken, name: "keep this" }]);
});

test("the fleet's tag works with the capitals that somebody gave it first", async () => {
  const { account, create, open } = await preparedDigitalOcean();
  account.tags.set("creel:acme", "Creel:ACME");
  const server = await create();
  expect(account.droplets[0].tags).toContain("Creel:ACME");
  expect(await open().servers(signal)).toEqual([server]);
});
