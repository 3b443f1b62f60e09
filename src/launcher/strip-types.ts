import { stripTypeScriptTypes } from "node:module";

/** TypeScript as JavaScript. Node's warning that this is experimental would land in a user's output or a log. */
export function stripTypes(code: string): string {
  const { emitWarning } = process;
  process.emitWarning = () => {};
  try {
    return stripTypeScriptTypes(code);
  } finally {
    process.emitWarning = emitWarning;
  }
}
