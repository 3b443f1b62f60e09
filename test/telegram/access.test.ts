import { describe, expect, test } from "vitest";
import { encodePaired, MOST_PAIRED, mayBePaired } from "../../src/model/labels.ts";
import { channelWakes } from "../../src/plan/message-wakes.ts";
import { LABEL_VALUE, mergeLabels } from "../../src/support/labels.ts";
import { Secret } from "../../src/support/secret.ts";
import { isAnswered } from "../../src/telegram/access.ts";
import { telegramAccounts, withSecrets } from "../../src/telegram/accounts.ts";
import { messageIn } from "../../src/telegram/updates.ts";
import { fleetConfig } from "../support/config.ts";
import { messageUpdate } from "../support/telegram.ts";

const [LISTED, PAIRED, STRANGER, BOT, GROUP] = [1, 2, 3, 99, -100];

/** Which of the three people get an answer. */
function answered(telegram, updateOf, rest = {}) {
  const [account] = telegramAccounts({ ...rest, channels: { telegram: { allowFrom: [LISTED], ...telegram } } });
  const { access } = withSecrets(account, { GUEST: new Secret(String(STRANGER)) });
  const recipient = { access, botId: BOT, username: "acme_bot", isPaired: (sender) => sender === PAIRED };
  return [LISTED, PAIRED, STRANGER].filter((from) => {
    const message = messageIn(updateOf(from));
    return message && isAnswered(message, recipient);
  });
}
const saying =
  (text, more = {}) =>
  (from) =>
    messageUpdate(1, text, { from, ...more });
const everyone = [LISTED, PAIRED, STRANGER];

describe("who is answered", () => {
  test.each([
    [{}, [LISTED, PAIRED]],
    [{ dmPolicy: "allowlist" }, [LISTED]],
    [{ dmPolicy: "disabled" }, []],
    [{ dmPolicy: "open", allowFrom: ["*"] }, everyone],
    [{ dmPolicy: "open" }, [LISTED]],
    [{ allowFrom: ["TG:3", "@user1"] }, [PAIRED, STRANGER]],
    [{ allowFrom: ["telegram:${GUEST}"] }, [PAIRED, STRANGER]],
    [{ allowFrom: ["accessGroup:ops", "accessGroup:none"] }, [PAIRED, STRANGER]],
    [{ direct: { 1: { enabled: false } } }, [PAIRED]],
    [{ direct: { "*": { allowFrom: [STRANGER] } } }, [STRANGER]],
    [{ accounts: { work: { dmPolicy: "open", allowFrom: ["*"] } } }, [LISTED]],
  ])("in private with %j", (telegram, expected) => {
    const accessGroups = { ops: { members: { telegram: ["3"], discord: ["1"] } } };
    expect(answered(telegram, saying("Hello"), { accessGroups })).toEqual(expected);
  });

  test.each([
    [{}, []],
    [{ groupPolicy: "open" }, everyone],
    [{ groupPolicy: "open", groups: { "-5": {} } }, []],
    [{ groups: { [GROUP]: {} } }, [LISTED]],
    [{ groups: { [GROUP]: {} }, allowFrom: [] }, everyone],
    [{ groups: { "*": {} }, allowFrom: [] }, []],
    [{ groups: { "*": {} }, groupAllowFrom: [STRANGER] }, [STRANGER]],
    [{ groups: { [GROUP]: { groupPolicy: "open", allowFrom: [PAIRED] } } }, [PAIRED]],
    [{ groups: { [GROUP]: { enabled: false, topics: { 7: { enabled: true } } } } }, []],
    [{ groups: { [GROUP]: { topics: { 7: { groupPolicy: "open" } } } } }, everyone],
    [{ groups: { [GROUP]: {} }, groupPolicy: "disabled" }, []],
  ])("in a group with %j", (telegram, expected) => {
    const mention = saying("Hello @Acme_Bot", { chat: GROUP, is_topic_message: true, message_thread_id: 7 });
    expect(answered(telegram, mention)).toEqual(expected);
  });

  const agents = { entries: { main: { identity: { name: "Ann" } } } };
  test.each([
    ["Hello", {}, {}, false],
    ["Hello @acme_bot2", {}, {}, false],
    ["/status@other_bot", {}, {}, false],
    ["/status", {}, {}, true],
    ["Yes", { reply_to_message: { from: { id: BOT } } }, {}, true],
    ["Yes", { reply_to_message: { from: { id: BOT }, forum_topic_created: {} } }, {}, false],
    ["Hello, ann!", {}, { agents }, true],
    ["Hello Joanna", {}, { agents }, false],
    ["Hey you", {}, { messages: { groupChat: { mentionPatterns: ["(", "^hey"] } } }, true],
  ])("%j with %j and %j addresses the bot: %s", (text, more, rest, expected) => {
    const update = saying(text, { chat: GROUP, ...more });
    expect(answered({ groups: { "*": {} } }, update, rest)).toEqual(expected ? [LISTED] : []);
    expect(answered({ groups: { "*": { requireMention: false }, [GROUP]: {} } }, update, rest)).toEqual([LISTED]);
  });

  test("a button counts as its presser's message, and an edit or rubbish as none", () => {
    const { message } = messageUpdate(1, "Choose", { from: BOT, chat: GROUP });
    const press = (id) => ({ update_id: 1, callback_query: { from: { id }, message } });
    expect(answered({ groups: { "*": {} } }, press)).toEqual([LISTED]);
    for (const update of [{ update_id: 1, edited_message: message }, { update_id: 1, message: {} }, null, "text"])
      expect(messageIn(update)).toBeUndefined();
  });
});

test("labels tell who is paired for one sleep, and a list that is not whole turns nobody away", () => {
  const sender = (id, account = "default") => ({ account, sender: String(id) });
  const paired = Array.from({ length: MOST_PAIRED }, (_, n) => sender(5000 + n));
  const asleep = { "creel-asleep": "1700000000000" };
  const labels = mergeLabels(asleep, encodePaired({ labels: asleep }, paired));
  for (const value of Object.values(labels)) expect(value).toMatch(LABEL_VALUE);
  expect(paired.every((each) => mayBePaired({ labels }, each))).toBe(true);
  expect([sender(666), sender(5000, "work")].some((each) => mayBePaired({ labels }, each))).toBe(false);

  for (const changes of [{ "creel-asleep": "1800000000000" }, { "creel-paired-3": null }, { "creel-paired": "x-y" }])
    expect(mayBePaired({ labels: mergeLabels(labels, changes) }, sender(666))).toBe(true);
  const nobody = mergeLabels(labels, encodePaired({ labels }, []));
  expect([Object.keys(nobody).length, mayBePaired({ labels: nobody }, sender(5000))]).toEqual([2, false]);
});

const hook = { webhookUrl: "https://example.com/telegram-webhook", webhookSecret: "${HOOK}" };
const door = { frontDoor: { listen: 8080 } };
test.each([
  [{}, {}, true, "creel serve"],
  [{ botToken: undefined }, {}, false, "cannot have TELEGRAM_BOT_TOKEN"],
  [{ tokenFile: "/etc/token" }, {}, false, "cannot have its token"],
  [{ allowFrom: "me" }, {}, false, "not valid"],
  [hook, {}, false, "needs a frontDoor"],
  [hook, door, true, "front door"],
  [{ ...hook, webhookSecret: undefined }, door, false, "Set webhookSecret"],
  [{ ...hook, webhookHost: "10.0.0.2" }, door, false, "webhookHost"],
  [hook, { ...door, instances: ["ann", "bob"] }, false, "share one webhookSecret"],
])("Telegram with %j in a pool with %j wakes it: %s", (telegram, web, wakes, reason) => {
  const secrets = { BOT: { env: "BOT_${INSTANCE}" }, HOOK: { env: "HOOK" } };
  const fleet = fleetConfig({ secrets, pools: { web } });
  const channels = { telegram: { botToken: "${BOT}", ...telegram }, discord: {}, slack: { enabled: false } };
  expect(channelWakes(fleet.pools[0], { channels })).toMatchObject([
    { channel: "telegram", wakes, reason: expect.stringContaining(reason) },
    { channel: "discord", wakes: false },
  ]);
});
