import { expect, test } from "vitest";
import { diagnoseAlerts } from "../../src/operations/doctor-alerts.ts";
import { fleet, load } from "../config/fixtures.ts";
import { BOT_TOKEN, NEXT_BOT_TOKEN, startTelegram } from "../support/telegram.ts";

test.each([
  ["a good token", BOT_TOKEN, "ok", "can reach chat 5"],
  ["a refused token", NEXT_BOT_TOKEN, "error", "401"],
  ["no token", undefined, "warning", "OPS_BOT is not set"],
])("doctor tells of %s for alerts, and sends nothing", async (_, OPS_BOT, level, message) => {
  await using telegram = await startTelegram();
  const alerts = `alerts: { telegram: { token: { env: OPS_BOT }, chat: 5, url: "${telegram.url}" } }`;
  const findings = await diagnoseAlerts(await load(fleet("", alerts), {}, { OPS_BOT }), new AbortController().signal);
  expect([findings, telegram.sent]).toMatchObject([[{ level, message: expect.stringContaining(message) }], []]);
});
