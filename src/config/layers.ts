// `skills`, `workspace` and `openclaw.config` each list paths that are merged in order. Each path is one layer.
import { kindAt } from "./paths.ts";

const INSTANCE = "${INSTANCE}";

export interface Layer {
  path: string;
  /** Whether the path named `${INSTANCE}`, so that only one instance has it. */
  own: boolean;
}

export function isPerInstance(path: string): boolean {
  return path.includes(INSTANCE);
}

export function pathFor(path: string, shortName: string): string {
  return path.replaceAll(INSTANCE, shortName);
}

/** The layers of one instance or, without a name, those that all share. An instance may lack a path of its own. */
export function layersOf(paths: readonly string[], shortName?: string): Layer[] {
  return paths.flatMap((written): Layer[] => {
    if (!isPerInstance(written)) return [{ path: written, own: false }];
    const path = shortName && pathFor(written, shortName);
    return path && kindAt(path) ? [{ path, own: true }] : [];
  });
}
