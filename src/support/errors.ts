import type { ErrorCode } from "./error-codes/catalog.ts";

/** The process exit codes. Scripts depend on these numbers. */
export const Exit = {
  done: 0,
  failed: 1,
  usage: 2,
  rolledBack: 3,
  rollbackIncomplete: 4,
  changesFound: 5,
} as const;
export type ExitCode = (typeof Exit)[keyof typeof Exit];

export interface ErrorDetails {
  /** What the reader should do next. */
  hint: string;
  exitCode?: ExitCode;
  cause?: unknown;
}

/** A failure that a person can act on. `code` is stable snake_case, for scripts; the message says what and where. */
export class CreelError extends Error {
  override readonly name: string = "CreelError";
  readonly code: ErrorCode;
  readonly hint: string;
  readonly exitCode: ExitCode;

  constructor(code: ErrorCode, message: string, { hint, exitCode = Exit.failed, cause }: ErrorDetails) {
    super(message, { cause });
    this.code = code;
    this.hint = hint;
    this.exitCode = exitCode;
  }
}

/** Bad usage, config or skill. Throw it only while nothing has been changed. */
export function usageError(code: ErrorCode, message: string, hint: string): CreelError {
  return new CreelError(code, message, { hint, exitCode: Exit.usage });
}

/** Refuses data that a later Creel stored, rather than misreading it. */
export function assertFormat(what: string, found: number, supported: number): void {
  if (found <= supported) return;
  throw new CreelError("newer_format", `${what} has format ${found}, and this Creel reads up to ${supported}.`, {
    hint: "Upgrade Creel.",
  });
}

/** Any failure of a command as a `CreelError`. `hint` is for one that nobody foresaw. */
export function explained(error: unknown, stop: AbortSignal, hint: string): CreelError {
  if (error instanceof CreelError) return error;
  return stop.aborted
    ? new CreelError("interrupted", "Interrupted.", { hint: "Run the command again to carry on.", cause: error })
    : new CreelError("unexpected", messageOf(error), { hint, cause: error });
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export function hasCode(error: unknown, ...codes: string[]): boolean {
  return error instanceof Error && "code" in error && codes.includes(String(error.code));
}
