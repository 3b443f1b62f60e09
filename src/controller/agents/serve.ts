import type { Runtime } from "../runtime.ts";
import { Links } from "./links.ts";
import { Runner } from "./runner.ts";

/** Runs tasks, and keeps a line to every running agent, for as long as this controller leads. */
export function serveAgents(runtime: Runtime): AsyncDisposable {
  const stack = new AsyncDisposableStack();
  stack.use(new Links(runtime));
  const closing = new AbortController();
  const running = new Runner(runtime).run(AbortSignal.any([runtime.signal, closing.signal]));
  stack.defer(() => {
    closing.abort();
    return running;
  });
  return stack;
}
