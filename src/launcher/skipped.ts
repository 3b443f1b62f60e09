/** One of OpenClaw's remarks on a config. */
export interface Remark {
  path?: string | undefined;
  message: string;
}

/** OpenClaw only warns about a plugin that needs another version of it, and then runs without the plugin. */
export function skippedPlugins(warnings: Remark[]): { id: string; problem: string }[] {
  return warnings.flatMap(({ message }) => {
    const [, id, reason] = /^plugin (\S+): (.*); skipping (?:load|discovery)\b/.exec(message) ?? [];
    return id && reason ? [{ id, problem: reason }] : [];
  });
}
