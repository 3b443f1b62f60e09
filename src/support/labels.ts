/** What every cloud takes as a label's value. */
export const LABEL_VALUE = /^[a-z\d]([\w.-]{0,61}[a-z\d])?$/i;

/** Applies changes to a set of labels. Null removes one. */
export function mergeLabels(
  labels: Readonly<Record<string, string>>,
  changes: Readonly<Record<string, string | null>>,
): Record<string, string> {
  const merged = Object.entries({ ...labels, ...changes });
  return Object.fromEntries(merged.flatMap(([key, value]) => (value === null ? [] : [[key, value]])));
}
