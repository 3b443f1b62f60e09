import { z } from "zod";
import { MINUTE } from "../support/clock.ts";
import { parseJson } from "../support/json.ts";
import type { Home } from "./home.ts";
import type { TelegramState } from "./host.ts";
import { sh } from "./shell.ts";
import { failure } from "./ssh/exec.ts";

/** An update that has waited longer is one that OpenClaw cannot handle, and a restart would not help it. */
const RECENT = 5 * MINUTE;
const DOING = "read who is paired on Telegram";

/** OpenClaw has no call that lists either. This is no part of the launcher, so that it works on every release. */
const READ = `
const file = "state/state/openclaw.sqlite";
const database = fs.existsSync(file) && new (require("node:sqlite").DatabaseSync)(file, { readOnly: true, timeout: 30000 });
const rows = (query, ...values) => (database ? database.prepare(query).all(...values) : []);
console.log(JSON.stringify({
  paired: rows("SELECT account_id AS account, entry AS sender FROM channel_pairing_allow_entries WHERE channel_key = 'telegram'"),
  queued: rows(
    "SELECT account_id AS account, json_extract(payload_json, '$.update') AS body FROM channel_ingress_events " +
      "WHERE channel_id = 'telegram' AND status IN ('pending', 'claimed') AND received_at > ?",
    Date.now() - ${RECENT},
  ),
}));`;

const stateSchema = z.object({
  paired: z.array(z.object({ account: z.string(), sender: z.string() })),
  queued: z.array(
    z
      .object({ account: z.string(), body: z.string().nullable() })
      .transform(({ account, body }) => ({ account, update: parseJson(body ?? undefined) })),
  ),
});

export async function readTelegramState(home: Home, signal: AbortSignal): Promise<TelegramState> {
  const script = sh`PATH="$home/bin:$PATH"; exec node --no-warnings -e ${READ}`;
  const state = stateSchema.safeParse(parseJson(await home.exec(DOING, script, { signal, secretOutput: true }))).data;
  if (!state) throw failure(home.name, DOING, { exitCode: 0, stdout: "", stderr: "" });
  return state;
}
