import { vi } from "vitest";
import { freePort } from "./port.ts";

/** `creel serve` in a process of its own, once it has seen the fleet. `log()` gives its lines so far. */
export async function startServe(fleet, ...flags) {
  const url = `http://127.0.0.1:${await freePort()}`;
  const { child, heard, exited } = fleet.spawn("serve", "--listen", new URL(url).host, ...flags);
  const readiness = async () => (await fetch(`${url}/readyz`)).json();
  const log = () =>
    heard.stderr
      .split("\n")
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  const until = (condition) =>
    vi.waitFor(
      async () => {
        if (!(await condition())) throw new Error(`It never came true: ${condition}\n${heard.stderr}`);
      },
      { timeout: 6 * 60_000, interval: 200 },
    );
  await until(async () => (await readiness()).ready);
  return { child, heard, exited, url, log, until, leads: async () => (await readiness()).leads };
}

/** One turn over HTTP, as a customer's program makes it. Gives the reply's text. */
export async function say(url, token, message, user = undefined) {
  const reply = await fetch(new URL("/v1/chat/completions", url), {
    method: "POST",
    headers: { authorization: `Bearer ${token}`, "content-type": "application/json" },
    body: JSON.stringify({ model: "openclaw", user, messages: [{ role: "user", content: message }] }),
  });
  const body = await reply.text();
  if (!reply.ok) throw new Error(`${reply.status} ${body}`);
  return JSON.parse(body).choices[0].message.content;
}
