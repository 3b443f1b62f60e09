/** The labels that providers themselves read or write. `model/labels.ts` has the rest. */
export const Label = {
  /** Ownership. Creel touches nothing that lacks it. */
  fleet: "creel-fleet",
  format: "creel-format",
  pool: "creel-pool",
  instance: "creel-instance",
  /** The one-time host key from user-data. It differs with every order, so it also finds a server whose reply was lost. */
  bootKey: "creel-boot-key",
  /** Tells a snapshot from its namesakes when the reply to its creation was lost. */
  operation: "creel-operation",
} as const;

export const LABEL_FORMAT = 1;

export function ownership(fleet: string): Record<string, string> {
  return { [Label.fleet]: fleet, [Label.format]: String(LABEL_FORMAT) };
}
