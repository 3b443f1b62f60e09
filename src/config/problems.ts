import type { z } from "zod";
import { type CreelError, usageError } from "../support/errors.ts";

export type Path = readonly PropertyKey[];

/** `message` is the fault and then its cure, as two sentences. */
export interface Problem {
  path: Path;
  message: string;
}

export const MOST_SHOWN = 50;

/** "pools.staff.hosts[0].port". */
export function keyOf(path: Path): string {
  // `NAME=value` and `NAME:value` parse as one key, whose tail may be a secret.
  const step = (key: PropertyKey) =>
    typeof key === "number" ? `[${key}]` : `.${String(key).replace(/([=:]).+/s, "$1…")}`;
  return path.map(step).join("").replace(/^\./, "");
}

export function invalidConfig(lines: readonly string[]): CreelError {
  const more = lines.length > MOST_SHOWN ? [`… and ${lines.length - MOST_SHOWN} more.`] : [];
  const message = [...lines.slice(0, MOST_SHOWN), ...more].join("\n");
  return usageError(
    "invalid_config",
    message,
    "Nothing was changed. Correct this, then check it with `creel validate`.",
  );
}

/** The issues must come from a parse with `reportInput`. */
export function problemsOf(issues: readonly z.core.$ZodIssue[], base: Path = []): Problem[] {
  return issues.flatMap((issue) => {
    const path = [...base, ...issue.path];
    if (issue.code === "unrecognized_keys") {
      const messages = issue.message.split("\n");
      return issue.keys.map((key, index) => ({ path: [...path, key], message: messages[index] ?? issue.message }));
    }
    if (issue.code === "invalid_key") return problemsOf(issue.issues, path);
    if (issue.code === "invalid_union" && issue.errors.length > 0) return problemsOf(intended(issue.errors), path);
    if (isMissing(issue)) return { path, message: "This key is required. Add it." };
    if (issue.code === "invalid_type" && issue.input === null) {
      return { path, message: "Nothing is written here. Give a value, or remove the line." };
    }
    return { path, message: issue.message };
  });
}

function isMissing(issue: z.core.$ZodIssue): boolean {
  return issue.code === "invalid_type" && issue.input === undefined && issue.path.length > 0;
}

/** Of the forms that a value may take, the faults of the one that the writer was evidently after. */
function intended(forms: z.core.$ZodIssue[][]): z.core.$ZodIssue[] {
  const unlike = ({ code, path }: z.core.$ZodIssue) => ["invalid_type", "invalid_value"].includes(code) && !path.length;
  const alike = forms.filter((issues) => !issues.some(unlike));
  return alike.find((issues) => !issues.some(isMissing)) ?? alike[0] ?? forms[0] ?? [];
}
