import { createHash } from "node:crypto";
import { z } from "zod";
import { DAY } from "../../support/clock.ts";
import type { World } from "../cloud/backend.ts";
import { Lanes } from "../cloud/lanes.ts";
import { Refusal } from "../cloud/refusal.ts";
import { check, parseJson, type Request } from "./http.ts";

const Write = z.object({ idempotency_key: z.string().min(1).max(255) });

const digest = (prefix: string, data: string | Buffer) =>
  createHash("sha256").update(prefix).update(data).digest("hex");

/** Makes each write act once. A repeat waits for the first attempt, and for a day it gets the same reply. */
export function idempotently({ state, clock, save }: World) {
  const lanes = new Lanes();
  return (apiKey: string, { method, path, body }: Request, act: () => Promise<string>): Promise<string> => {
    const key = digest(`${apiKey} `, check(Write, parseJson(body)).idempotency_key);
    const request = digest(`${method} ${path} `, body);
    return lanes.run(key, async () => {
      while (state.receipts[0] && state.receipts[0].at < clock.now() - DAY) state.receipts.shift();
      const receipt = state.receipts.find((candidate) => candidate.key === key);
      if (receipt?.request === request) return receipt.body;
      if (receipt) throw new Refusal("idempotency_conflict", "This idempotency_key was used for another request.");
      const reply = await act();
      // One save holds both the change and its receipt, so a crash cannot part them.
      state.receipts.push({ key, request, at: clock.now(), body: reply });
      save();
      return reply;
    });
  };
}
