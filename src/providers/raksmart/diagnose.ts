import { CreelError, hasCode } from "../../support/errors.ts";
import { count } from "../../support/words.ts";
import type { Finding } from "../provider.ts";
import type { Account } from "./account.ts";
import { V2_ROUTE } from "./refusal.ts";

export async function diagnose(account: Account, hasV2Key: boolean, signal: AbortSignal): Promise<Finding[]> {
  if (hasV2Key) {
    const message = "RAKSMART_API_KEY starts rpk_, so it is a key for RakSmart's v2 API, not for the signed API (v1).";
    return [{ level: "error", message, hint: V2_ROUTE }];
  }
  try {
    const servers = await account.servers(signal, true);
    const message = `The signed API accepts the key for reading, and lists ${count(servers.length, "server")} of this fleet.`;
    return [{ level: "ok", message }];
  } catch (error) {
    if (!(error instanceof CreelError)) throw error;
    // Every account with the v1 API can list servers, with any scope.
    if (hasCode(error, "not_found", "forbidden", "redirected", "unexpected_reply")) {
      const message = `This account or address does not seem to offer the signed API (v1). ${error.message}`;
      return [{ level: "error", message, hint: `Check provider.url. ${V2_ROUTE}` }];
    }
    const hint = hasCode(error, "not_json", "unreachable") ? `${error.hint} ${V2_ROUTE}` : error.hint;
    return [{ level: "error", message: error.message, hint }];
  }
}
