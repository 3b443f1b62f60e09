import { type DestinationStream, type Logger, pino } from "pino";
import type { Clock } from "../support/clock.ts";
import { CreelError, messageOf } from "../support/errors.ts";
import { redact } from "../support/secret.ts";

/** One JSON object a line. Each line is redacted whole, so it does not matter which field held the secret. */
export function openLog(stream: DestinationStream, { clock, debug }: { clock: Clock; debug: boolean }): Logger {
  return pino(
    {
      level: debug ? "debug" : "info",
      base: null,
      timestamp: () => `,"time":"${new Date(clock.now()).toISOString()}"`,
      formatters: { level: (level) => ({ level }) },
      serializers: { error: describeError },
      hooks: { streamWrite: redact },
    },
    stream,
  );
}

function describeError(error: unknown) {
  if (error instanceof CreelError) return { code: error.code, message: error.message, hint: error.hint };
  return { message: messageOf(error), stack: error instanceof Error ? error.stack : undefined };
}
