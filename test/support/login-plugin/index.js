// An OpenClaw plugin with the two kinds of login that cannot be tried against their real services: a channel that is
// linked by a QR code, and a model provider with a device code. Both ask the server in `channels.pigeon.url`.
import { once } from "node:events";
import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";

const linkFile = () => join(process.env.OPENCLAW_STATE_DIR, "credentials/pigeon/link");
const ask = async (config, path) => (await fetch(`${config.channels.pigeon.url}${path}`)).json();

const channel = {
  id: "pigeon",
  meta: { id: "pigeon", label: "Pigeon", selectionLabel: "Pigeon", docsPath: "/", blurb: "For tests." },
  capabilities: { chatTypes: ["direct"] },
  config: {
    listAccountIds: () => ["default"],
    resolveAccount: () => ({ accountId: "default", enabled: true }),
    isConfigured: () => true,
    isLinked: () => (existsSync(linkFile()) ? "linked" : "not-linked"),
  },
  auth: {
    async login({ cfg, runtime }) {
      for (;;) {
        const { qr, link } = await ask(cfg, "/qr");
        if (!link) {
          runtime.log(qr);
          continue;
        }
        mkdirSync(dirname(linkFile()), { recursive: true });
        return writeFileSync(linkFile(), link);
      }
    },
  },
  gateway: {
    async startAccount({ abortSignal, setStatus }) {
      setStatus({ accountId: "default", running: true, connected: true, lifecycle: "ready" });
      await once(abortSignal, "abort");
    },
  },
};

async function withDeviceCode({ config, prompter }) {
  await prompter.note(`Enter the code ${(await ask(config, "/device")).code}`);
  const credential = { type: "token", provider: "pigeon", token: (await ask(config, "/token")).token };
  return { profiles: [{ profileId: "pigeon:default", credential }] };
}

const inBrowser = () => Promise.reject(new Error("A host has no browser."));

export default {
  id: "pigeon",
  register(api) {
    api.registerChannel({ plugin: channel });
    api.registerProvider({
      id: "pigeon",
      label: "Pigeon",
      auth: [
        { id: "oauth", label: "Browser", kind: "oauth", run: inBrowser },
        { id: "device-code", label: "Device code", kind: "device_code", run: withDeviceCode },
      ],
    });
  },
};
