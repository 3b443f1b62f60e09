import type { Runtime } from "../runtime.ts";
import { ApprovalButtons } from "./buttons.ts";
import { Links } from "./links.ts";
import { Runner } from "./runner.ts";

/** Runs tasks, asks for approvals, and keeps a line to every running agent, for as long as this controller leads. */
export function serveAgents(runtime: Runtime): AsyncDisposable {
  const stack = new AsyncDisposableStack();
  stack.use(new Links(runtime));
  const closing = new AbortController();
  const signal = AbortSignal.any([runtime.signal, closing.signal]);
  const running = Promise.all([new Runner(runtime).run(signal), new ApprovalButtons(runtime).run(signal)]);
  stack.defer(async () => {
    closing.abort();
    await running;
  });
  return stack;
}
