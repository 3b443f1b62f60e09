import { existsSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { generateIdentity, identityToRecipient } from "age-encryption";
import { expect, onTestFinished, test } from "vitest";
import { generateKeyPair } from "../../src/host/keys.ts";
import { modelConfig } from "../openclaw/instance.ts";
import { startModel } from "../openclaw/model.ts";
import { testFleet } from "../support/cli.ts";
import { lacks } from "../support/requires.ts";
import { startSeaweedFs, WEED } from "../support/seaweedfs.ts";
import { BOT_TOKEN, startTelegram } from "../support/telegram.ts";
import { tempDir } from "../support/temp.ts";

test.skipIf(lacks(WEED))("a second key holder brings an agent back from object storage, and it remembers", async () => {
  await using telegram = await startTelegram();
  await using seaweed = await startSeaweedFs();
  // The model knows only what the gateway sends it.
  const model = await startModel((body) => `Your cat is ${/My cat is called (\w+)/.exec(body)?.[1] ?? "a stranger"}.`);
  onTestFinished(model.close);
  const { models, agents } = modelConfig(model.url);
  const config = {
    models,
    agents,
    channels: { telegram: telegram.config({ botToken: "${BOT_TOKEN}" }) },
    plugins: { allow: ["telegram"], slots: { memory: "none" } },
  };
  const [bucket, bobsKey, bobsIdentity] = [await seaweed.bucket(), generateKeyPair(), await generateIdentity()];
  const ana = await testFleet(
    {
      openclaw: { config: "openclaw.json" },
      secrets: { BOT_TOKEN: { env: "BOT_TOKEN" }, MODEL_KEY: { env: "MODEL_KEY" } },
      sshKeys: ["keys/bob.pub"],
      backups: { ...bucket.settings, recipients: [await identityToRecipient(bobsIdentity)] },
      pools: { web: {} },
    },
    {
      real: true,
      env: { BOT_TOKEN, MODEL_KEY: "a-model-key", ...seaweed.env, CREEL_SSH_KEY: undefined, HOME: tempDir() },
      files: { "openclaw.json": JSON.stringify(config), "keys/bob.pub": bobsKey.publicKey },
    },
  );
  await ana.ok("up");
  const [code] = /\b[A-Z2-9]{8}\b/.exec(await telegram.send("Hi").reply(/pairing/i));
  await ana.ok("channel", "approve", "web-1", code);
  await telegram.send("My cat is called Marzipan").reply(/Marzipan/);
  await ana.ok("backup", "create");
  const onHost = ["secrets.json", "state/openclaw.json"].map((file) =>
    readFileSync(join(ana.home("acme-web-1"), file)),
  );
  for (const credential of Object.values(seaweed.env)) expect(onHost.join()).not.toContain(credential);

  await ana.ok("destroy", "--no-snapshot");
  expect(existsSync(join(ana.dir, ".creel/id_ed25519"))).toBe(true);
  rmSync(join(ana.dir, ".creel"), { recursive: true });
  expect(ana.sandbox.state).toMatchObject({ servers: [], snapshots: [] });

  const bob = ana.elsewhere();
  const HOME = tempDir({ ".ssh/id_ed25519": bobsKey.privateKey.reveal() });
  Object.assign(bob.env, { HOME, CREEL_BACKUP_KEY: bobsIdentity });
  const [{ id }] = (await bob.ok("backup", "list")).backups;
  await bob.ok("up");
  await telegram.send("Hi").reply(/pairing/i);
  await bob.ok("backup", "restore", "--backup", id);
  expect(await telegram.send("What is my cat called?").reply(/Your cat/)).toContain("Marzipan");
  expect(existsSync(join(bob.dir, ".creel/id_ed25519"))).toBe(false);
});
