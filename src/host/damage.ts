import { list } from "../support/words.ts";
import type { HostState } from "./host.ts";

/** Why a release is not intact, in words that follow "its release". */
export function describeDamage(current: HostState["current"]): string {
  return current?.missing ? `is missing ${list(current.missing)} on the host` : "was edited on the host";
}
