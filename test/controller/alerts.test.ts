import { expect, test } from "vitest";
import { HOUR, MINUTE } from "../../src/support/clock.ts";
import { Secret } from "../../src/support/secret.ts";
import { openController } from "../support/sim/controller.ts";
import { simulate } from "../support/sim/sim.ts";

const HOOK = "http://127.0.0.1:9/services/marker-of-the-webhook";
const alert = (key, text = key, level = "warning") => ({ key, level, text });

async function start(options = {}, url = HOOK) {
  const sim = await simulate({ alerts: { webhook: { env: "HOOK" } } }, { env: { HOOK: url } });
  return { sim, ...(await openController(sim, options)) };
}

test("a storm is one message, gravest first, and a matter is repeated only after an hour", async () => {
  const { sim, runtime, posts } = await start();
  for (let minute = 0; minute < 70; minute++) {
    for (let n = 0; n < 100; n++) runtime.alert(alert(`disk ${n}`));
    runtime.alert(alert("down", "it is down", "error"));
    await sim.clock.sleep(MINUTE);
  }
  expect(posts.map(({ at, url }) => [at - posts[0].at, url])).toEqual([
    [0, HOOK],
    [HOUR, HOOK],
  ]);
  const lines = posts[0].text.split("\n");
  expect([lines.length, lines[0], lines.at(-1)]).toEqual([
    21,
    "[acme] error: it is down",
    "[acme] The controller's log has 81 more alerts.",
  ]);
});

test("a process sends what waits before it ends, and the next does not repeat it", async () => {
  const { sim, runtime, posts, local, stop } = await start();
  runtime.alert(alert("disk"));
  await stop();
  const next = await openController(sim, { local });
  next.runtime.alert(alert("disk"));
  await next.stop();
  expect([posts.length, next.posts.length]).toEqual([1, 0]);
});

test("text stays text, and secrets stay out of messages and the log", async () => {
  const { runtime, posts, lines, stop } = await start();
  new Secret('marker-"key"');
  runtime.alert(alert("odd", '<!channel> @here [a](b) & marker-"key"\n[acme] error: forged'));
  await stop();
  expect(posts[0].text).toBe(
    "[acme] warning: &lt;!channel&gt; @\u200Bhere [a]\u200B(b) &amp; [redacted] [acme] error: forged",
  );
  expect(JSON.stringify(lines)).not.toContain("marker");
});

test("a message that was not delivered is sent again", async () => {
  const { sim, runtime, posts, lines, webhook } = await start();
  webhook.status = 500;
  runtime.alert(alert("disk"));
  await sim.clock.sleep(MINUTE / 4);
  webhook.status = 200;
  await sim.clock.sleep(10 * MINUTE);
  expect([posts.length, lines.at(-1).msg]).toEqual([2, "An alert was not delivered: the webhook answered 500."]);
});

test("an address that is none is not quoted, and a dry run sends nothing", async () => {
  const [wrong, dry] = [await start({}, "hooks/marker"), await start({ dryRun: true })];
  for (const { runtime, stop, posts } of [wrong, dry]) {
    runtime.alert(alert("disk"));
    await stop();
    expect(posts).toEqual([]);
  }
  expect(wrong.lines.at(-1).msg).toBe("An alert was not delivered: alerts.webhook does not give a web address.");
});
