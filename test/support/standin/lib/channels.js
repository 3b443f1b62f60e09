import { setTimeout } from "node:timers/promises";

/** Of the channels, only Telegram. It polls and reports its state as OpenClaw does, and answers no message. */
export function openChannels(config) {
  let account;

  function sync() {
    const settings = config.values.channels?.telegram;
    const enabled = settings !== undefined && settings.enabled !== false;
    const token = enabled ? (settings.botToken ?? process.env.TELEGRAM_BOT_TOKEN) : undefined;
    if (account?.token === token) return;
    account?.stop();
    account = token && startAccount(settings.apiRoot, token);
  }

  sync();
  return {
    /** Restarts an account whose token has changed. */
    sync,
    failing: () => (account?.state.lifecycle === "blocked" ? ["telegram"] : []),
    async status({ probe, timeoutMs = 30_000 }) {
      const settings = config.values.channels?.telegram;
      const idle = { enabled: settings?.enabled !== false, configured: false, running: false };
      const probed = probe && account ? { probe: await account.probe(timeoutMs) } : {};
      const telegram = [{ accountId: "default", ...(account?.state ?? idle), ...probed }];
      return { ts: Date.now(), channelAccounts: settings ? { telegram } : {} };
    },
  };
}

function startAccount(apiRoot, token) {
  const stopped = new AbortController();
  const state = { enabled: true, configured: true, running: true, connected: false, mode: "polling" };
  Object.assign(state, { lifecycle: "starting", lastStartAt: Date.now(), lastError: null });

  async function call(method, params, signal) {
    if (!apiRoot) throw new Error("The stand-in calls no real chat service. Set channels.telegram.apiRoot.");
    const request = { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(params) };
    return (await fetch(`${apiRoot}/bot${token}/${method}`, { ...request, signal })).json();
  }

  async function run() {
    let offset = 0;
    while (!stopped.signal.aborted) {
      const params = { offset, timeout: state.connected ? 30 : 0 };
      const reply = await call("getUpdates", params, stopped.signal).catch(() => undefined);
      if (reply?.error_code === 401) {
        Object.assign(state, { running: false, connected: false, lifecycle: "blocked", lastError: reply.description });
        return;
      }
      // As in OpenClaw, a poll that fails on the network leaves `connected` as it was.
      if (!reply?.ok) await setTimeout(1000);
      else Object.assign(state, { connected: true, lifecycle: "ready", lastTransportActivityAt: Date.now() });
      for (const { update_id } of reply?.result ?? []) offset = update_id + 1;
    }
  }

  run();
  return {
    token,
    state,
    stop: () => stopped.abort(),
    probe: (timeoutMs) =>
      call("getMe", {}, AbortSignal.timeout(timeoutMs)).then(
        ({ ok, description }) => ({ ok, error: description ?? null }),
        (error) => ({ ok: false, error: error.message }),
      ),
  };
}
