import { expect, test } from "vitest";
import { fleet, load, refusal } from "./fixtures.ts";

const bot = (keys, pool = "") => fleet(pool, `alerts: { telegram: { ${keys} } }`);
const TOKEN = "token: { env: OPS_BOT }";

test("ids may be quoted, and one approver needs no list", async () => {
  const { config } = await load(bot(`${TOKEN}, chat: "-1001234567890", approvers: "12"`));
  expect(config.alerts.telegram).toEqual({ token: { env: "OPS_BOT" }, chat: -1001234567890, approvers: [12] });
});

test.each([
  [bot(TOKEN), "chat"],
  [bot('token: "123:marker", chat: 1'), "A secret takes a source"],
  [bot(`${TOKEN}, chat: "@ops"`), "Expected a chat's id"],
  [bot(`${TOKEN}, chat: 1.5`), "Expected a chat's id"],
  [bot(`${TOKEN}, chat: 1, approvers: [1, olga]`), "Expected a person's Telegram id"],
  [bot(`${TOKEN}, chat: -5, approvers: -5`), "Expected a person's Telegram id"],
  [bot(`${TOKEN}, chat: 1, url: "http://bots.example.com"`), "Plain HTTP works only on loopback"],
  [bot(`${TOKEN}, chat: 1, url: "https://bots.example.com/bot123:marker"`), "no login, query or token"],
  [bot('token: { env: "BOT_${INSTANCE}" }, chat: 1'), "Remove ${INSTANCE}"],
  [bot(`${TOKEN}, chat: 1`, "secrets: { BOT: { env: OPS_BOT } }"), "Pool a gets this token as BOT"],
  [
    bot(`${TOKEN}, chat: 1`, 'instances: [ops], secrets: { BOT: { env: "${INSTANCE}_BOT" } }'),
    "Pool a gets this token",
  ],
])("%j is refused", async (yaml, message) => {
  const said = await refusal(yaml);
  expect(said).toContain(message);
  expect(said).not.toContain("marker");
});
