/** The files whose presence gives an agent a persona. */
export const PERSONA_FILES = ["SOUL.md", "AGENTS.md", "IDENTITY.md"];

/** Whether the agent maintains this path of its workspace, so that a shipped copy only seeds a new agent. */
export function isSeed(path: string): boolean {
  return /^((MEMORY|USER|DREAMS|BOOTSTRAP)\.md$|memory\/)/i.test(path);
}
