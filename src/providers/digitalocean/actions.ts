import { MINUTE, SECOND } from "../../support/clock.ts";
import { LONGEST_ACTION, tolerating } from "../writes.ts";
import type { Account } from "./account.ts";
import { PAGE_SIZE } from "./api.ts";
import { actionFailed, notInTime } from "./errors.ts";
import { many, one, Page, type Wire } from "./wire.ts";

export type Action = Wire<"actions">;

/** The droplet or image that an action works on. */
export interface Subject {
  kind: "droplets" | "images";
  id: number;
  name: string;
}

export const isRunning = ({ status }: Action) => status === "in-progress";

/** Its latest actions, newest first. No order is promised, so a first page that has the oldest is not enough. */
export async function latestActions({ api }: Account, { kind, id }: Subject, signal: AbortSignal): Promise<Action[]> {
  const actions: Action[] = [];
  for (let page = 1; ; page++) {
    // An image's actions come in one page.
    const path = `/${kind}/${id}/actions${kind === "droplets" ? `?per_page=${PAGE_SIZE}&page=${page}` : ""}`;
    const read = await api.call({ method: "GET", path, fresh: true, signal }).catch(tolerating("not_found"));
    actions.push(...(read?.(many("actions")) ?? []));
    const isRising = (actions[0]?.id ?? 0) < (actions.at(-1)?.id ?? 0);
    if (kind === "images" || !isRising || !read?.(Page).links?.pages?.next) return actions.sort((a, b) => b.id - a.id);
  }
}

/** Starts an action once, and waits for its end. The subject's history shows whether a lost request arrived. */
export async function act(
  account: Account,
  subject: Subject,
  body: { type: string } & Record<string, unknown>,
  signal: AbortSignal,
): Promise<void> {
  const { api, writes } = account;
  const before = (await latestActions(account, subject, signal))[0]?.id ?? 0;
  const path = `/${subject.kind}/${subject.id}/actions`;
  const send = async () => (await api.call({ method: "POST", path, body, signal }))(one("actions"));
  const look = async () =>
    (await latestActions(account, subject, signal)).find(({ id, type }) => id > before && type === body.type);
  await finish(account, subject, await writes.once(send, signal, look), signal);
}

/**
 * Throws if the action fails. Actions can only be read one by one, so the long wait is for the droplet's lock, which
 * one list shows for all droplets.
 */
export async function finish(account: Account, subject: Subject, begun: Action, signal: AbortSignal): Promise<void> {
  const { api, clock, droplets } = account;
  const path = `/actions/${begun.id}`;
  const since = clock.now();
  for (let action = begun, pause = SECOND; action.status !== "completed"; pause = Math.min(2 * pause, 15 * SECOND)) {
    if (!isRunning(action)) throw actionFailed(action.type, subject.name);
    if (clock.now() > since + LONGEST_ACTION) throw notInTime(`finish its action on ${subject.name}`);
    await clock.sleep(pause, signal);
    if (subject.kind === "droplets")
      await droplets.until(subject.id, ({ locked }) => !locked, { signal, timeout: 5 * MINUTE });
    action = (await api.call({ method: "GET", path, fresh: true, signal }))(one("actions"));
  }
}
