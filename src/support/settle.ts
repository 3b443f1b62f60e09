import { addAbortListener } from "node:events";
import { CreelError, Exit, hasCode, messageOf } from "./errors.ts";
import { list } from "./words.ts";

const MOST_SHOWN = 5;

/** Like `Promise.all`, but it waits for every task before it throws, so that nothing is still acting afterwards. */
export async function all<T>(tasks: Iterable<Promise<T>>): Promise<T[]> {
  const values: T[] = [];
  for (const result of await Promise.allSettled(tasks)) {
    if (result.status === "rejected") throw result.reason;
    values.push(result.value);
  }
  return values;
}

export interface Failure<T> {
  item: T;
  error: unknown;
}

/** Works on all items at once and gives those that failed, so that one bad host holds up no other. */
export async function failuresOf<T>(items: readonly T[], work: (item: T) => Promise<unknown>): Promise<Failure<T>[]> {
  const failures = await Promise.all(
    items.map((item) =>
      work(item).then(
        () => [],
        (error: unknown) => [{ item, error }],
      ),
    ),
  );
  return failures.flat();
}

/** Throws the failures of several instances as one error, with the gravest exit code. Does nothing if there are none. */
export function throwFailures(failures: readonly Failure<string>[]): void {
  const exitCode = ({ error }: Failure<string>) => (error instanceof CreelError ? error.exitCode : Exit.failed);
  // Callers let `busy` pass, so it must not stand for anything worse.
  const mild = ({ error }: Failure<string>) => Number(hasCode(error, "busy"));
  const [gravest, ...others] = failures.toSorted((a, b) => exitCode(b) - exitCode(a) || mild(a) - mild(b));
  if (!gravest) return;
  const { error } = gravest;
  if (others.length === 0 || !(error instanceof CreelError)) throw error;
  const more = others.slice(0, MOST_SHOWN).map((other) => messageOf(other.error).split("\n")[0]);
  const unshown = others.slice(MOST_SHOWN).map(({ item }) => item);
  const lines = [error.message, ...new Set(more), ...(unshown.length > 0 ? [`${list(unshown, 50)} failed too.`] : [])];
  throw new CreelError(error.code, lines.join("\n"), { hint: error.hint, exitCode: error.exitCode, cause: error });
}

/** Stops waiting for work that cannot itself be stopped. */
export async function unlessAborted<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  const { promise: aborted, reject } = Promise.withResolvers<never>();
  using _listener = addAbortListener(signal, () => reject(signal.reason));
  return await Promise.race([work, aborted]);
}
