import { createRequire } from "node:module";
import type { ProgressEvent, StepTime } from "../context/operation.ts";
import { SECOND } from "../support/clock.ts";
import { preciseDuration } from "../support/words.ts";
import type { Io } from "./io.ts";
import { isLive, type Paint, painter, printable } from "./style.ts";

const SPINNER = "⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏";
const FRAME_MS = 100;
const MOST_LIVE_LINES = 12;

export interface Progress extends Disposable {
  show(event: ProgressEvent): void;
  showTime(time: StepTime): void;
  /** Takes the moving lines off the screen, so that something else can be written. */
  clear(): void;
}

/** Moving lines on a terminal, and one plain line an event anywhere else. */
export function openProgress({ stderr, env }: Io): Progress {
  const paint = painter(stderr, env);
  if (isLive(stderr, env)) return live(stderr, paint);
  const show = (event: ProgressEvent) => stderr.write(`${line(event, paint)}\n`);
  const showTime = (time: StepTime) => stderr.write(`${timeLine(time, paint)}\n`);
  return { show, showTime, clear() {}, [Symbol.dispose]() {} };
}

function line({ type, target, text }: ProgressEvent, paint: Paint): string {
  const said = printable(text);
  switch (type) {
    case "step":
      return `  ${target}: ${said}`;
    case "done":
      return `${paint("green", "✓")} ${target} ${said}`;
    case "failed":
      return `${paint("red", "✗")} ${said.startsWith(target) ? said : `${target}: ${said}`}`;
    case "warning":
      return `${paint("yellow", "!")} ${target}: ${said}`;
  }
}

/** The start is counted from the start of the process, so that it shows which steps overlap. */
function timeLine({ target, step, startedAt, ms }: StepTime, paint: Paint): string {
  const start = preciseDuration(startedAt - performance.timeOrigin);
  return paint("dim", `  ${target}: ${printable(step)} took ${preciseDuration(ms)}, from ${start}`);
}

function live(screen: Io["stderr"], paint: Paint): Progress {
  // It takes long to load, and CI never needs it.
  const { createLogUpdate }: typeof import("log-update") = createRequire(import.meta.url)("log-update");
  const update = createLogUpdate(screen, { showCursor: true });
  const busy = new Map<string, { text: string; since: number }>();
  let frame = 0;
  const draw = () => {
    if (busy.size === 0) return;
    const spinner = paint("cyan", SPINNER.charAt(frame++ % SPINNER.length));
    const lines = [...busy].slice(0, MOST_LIVE_LINES).map(([target, { text, since }]) => {
      const seconds = Math.floor((Date.now() - since) / SECOND);
      return `${spinner} ${target} ${printable(text)}${seconds > 1 ? paint("dim", ` ${seconds} s`) : ""}`;
    });
    if (busy.size > lines.length) lines.push(paint("dim", `  and ${busy.size - lines.length} more`));
    update(lines.join("\n"));
  };
  const timer = setInterval(draw, FRAME_MS).unref();
  const clear = () => {
    busy.clear();
    update.clear();
  };
  return {
    show(event) {
      if (event.type === "step") {
        busy.set(event.target, { text: event.text, since: Date.now() });
        return;
      }
      if (event.type !== "warning") busy.delete(event.target);
      update.clear();
      screen.write(`${line(event, paint)}\n`);
    },
    showTime(time) {
      update.clear();
      screen.write(`${timeLine(time, paint)}\n`);
    },
    clear,
    [Symbol.dispose]() {
      clearInterval(timer);
      clear();
    },
  };
}
