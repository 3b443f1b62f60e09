import { call, messageOf } from "./api.ts";
import { type Child, h } from "./dom.ts";
import type { Logs } from "./wire.ts";

const LOG_LINES = 500;
const LOGS_EVERY = 3000;

/** The browser keeps focus inside it, closes it on Escape, and then gives focus back. */
function openDialog(title: string, wide: boolean, ...content: Child[]): HTMLDialogElement {
  const body = h("div", { class: "stack" }, h("h2", {}, title), content);
  const dialog = h("dialog", { class: wide ? "card wide" : "card", "aria-label": title }, body);
  dialog.addEventListener("close", () => dialog.remove());
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

export interface Deed {
  consequence: string;
  act(): Promise<unknown>;
}

/** Asks first. Focus starts on Cancel, nothing can be confirmed before it is described, and a refusal stays on show. */
export async function confirm(question: string, verb: string, pending: Deed | Promise<Deed>): Promise<void> {
  const consequence = h("p", { class: "quiet", role: "status" });
  const refusal = h("p", { class: "bad", role: "alert" });
  const cancel = h("button", { autofocus: true, onclick: () => dialog.close() }, "Cancel");
  const go = h("button", { class: "primary", "aria-disabled": true }, verb);
  const buttons = h("div", { class: "row" }, h("span", { class: "grow" }), cancel, go);
  const dialog = openDialog(question, false, consequence, refusal, buttons);
  const refuse = (error: unknown) => void refusal.replaceChildren(messageOf(error));

  const deed = await Promise.resolve(pending).catch(refuse);
  if (!deed) return;
  consequence.textContent = deed.consequence;
  go.ariaDisabled = null;
  go.onclick = async () => {
    if (go.ariaDisabled) return;
    go.ariaDisabled = "true";
    await deed.act().then(() => dialog.close(), refuse);
    go.ariaDisabled = null;
  };
}

/** Follows the log until it is closed, and holds still while the reader has scrolled back. */
export async function showLogs(instance: string): Promise<void> {
  const log = h("pre", { tabindex: 0, role: "log", "aria-live": "off" }, "Loading…");
  const trouble = h("p", { class: "bad grow", role: "alert" });
  const close = h("button", { onclick: () => dialog.close() }, "Close");
  const dialog = openDialog(`Log of ${instance}`, true, log, h("div", { class: "row" }, trouble, close));
  const atEnd = () => log.scrollTop + log.clientHeight >= log.scrollHeight - 4;

  while (dialog.open) {
    try {
      const { lines } = await call<Logs>(`instances/${encodeURIComponent(instance)}/logs?lines=${LOG_LINES}`);
      const text = lines.join("\n") || "The log is empty.";
      trouble.textContent = "";
      if (atEnd() && text !== log.textContent) {
        log.textContent = text;
        log.scrollTop = log.scrollHeight;
      }
    } catch (error) {
      trouble.textContent = messageOf(error);
    }
    await new Promise((resolve) => setTimeout(resolve, LOGS_EVERY));
  }
}
