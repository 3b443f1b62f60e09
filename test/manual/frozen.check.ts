import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { PATIENTLY } from "../plugin/served.ts";
import { testFleet } from "../support/cli.ts";
import { startServe } from "../support/served.ts";
import { BOT_TOKEN, startTelegram } from "../support/telegram.ts";

const OPS_BOT = "7000000002:the-token-of-the-controllers-own-bot";
const OPERATOR = 5;

// It prints the figures in docs/health.md.
test("with default settings, the operator hears of a frozen assistant, and then its owner is answered", async () => {
  await using telegram = await startTelegram({ tokens: [BOT_TOKEN, OPS_BOT] });
  const channels = { telegram: telegram.config({ botToken: "${BOT}", dmPolicy: "allowlist", allowFrom: ["1001"] }) };
  const fleet = await testFleet(
    {
      openclaw: { config: "openclaw.json" },
      secrets: { BOT: { env: "BOT" } },
      pools: { web: { instances: 1 } },
      alerts: { telegram: { token: { env: "OPS_BOT" }, chat: OPERATOR, url: telegram.url } },
    },
    { real: true, files: { "openclaw.json": JSON.stringify({ channels }) }, env: { BOT: BOT_TOKEN, OPS_BOT } },
  );
  await fleet.ok("up");
  const { log, until } = await startServe(fleet);
  await telegram.send("Remember the lighthouse.").reply(/offline model/);
  await until(() => log().some(({ job }) => job === "remedies"));

  const { pid } = JSON.parse(readFileSync(join(fleet.home("acme-web-1"), "launched.json")));
  process.kill(pid, "SIGSTOP");
  const frozenAt = Date.now();
  const seconds = {};
  const note = (what) => Object.assign(seconds, { [what]: Math.round((Date.now() - frozenAt) / 1000) });
  const question = telegram.send("Are you there?");
  const isAlert = ({ chat, text }) => chat === OPERATOR && text.includes("has stopped answering");
  await expect.poll(() => telegram.sent.some(isAlert), PATIENTLY).toBe(true);
  note("alerted");
  expect(readFileSync(`/proc/${pid}/status`, "utf8")).toContain("T (stopped)");
  await expect.poll(() => log().some(({ msg }) => msg.includes("gets a restart")), PATIENTLY).toBe(true);
  note("killed");
  await until(() => log().some(({ msg }) => msg === "restarted"));
  note("serves");
  expect(await question.reply(/offline model/, PATIENTLY)).toContain("lighthouse");
  note("answered");
  console.log(seconds);
});
