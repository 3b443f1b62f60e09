/** The labels that Creel keeps on provider resources. They are a stored format: see docs/formats.md. */
export const Label = {
  /** Ownership. Creel touches nothing that lacks it. */
  fleet: "creel-fleet",
  format: "creel-format",
  pool: "creel-pool",
  instance: "creel-instance",
  /** When the instance last started empty. It is handed on through hibernation, and tells whose disk a snapshot holds. */
  origin: "creel-origin",
  /** The lasting host key, once first contact has replaced the one from user-data. */
  hostKey: "creel-host-key",
  /** The one-time host key from user-data, trusted only until first contact. */
  bootKey: "creel-boot-key",
  /** A host key that is being installed or restored. */
  nextKey: "creel-next-key",
  /** When secrets were last rotated. A disk that remembers an earlier time holds old ones. */
  rotatedAt: "creel-rotated",
  /** When the gateway token last was among them. */
  tokenRotatedAt: "creel-token-rotated",
  /** Marks a stopped server, or a snapshot that stands for a deleted one, as asleep on purpose. */
  asleep: "creel-asleep",
  /** When a sleeping instance is due to be woken. */
  wakeAt: "creel-wake-at",
  /** The release that a sleeping instance must catch up with, and since when: `<id>-<time>`. */
  release: "creel-release",
  /** What a front door checks a sleeper's gateway token against: `<digest>-<time of the disk's last rotation>`. */
  token: "creel-token",
  /** The plan of the server that a sleeper's snapshot stands for. */
  plan: "creel-plan",
  /** Why a snapshot was taken. */
  kind: "creel-kind",
  /** Tells a snapshot from its namesakes when the reply to its creation was lost. */
  operation: "creel-operation",
} as const;

export const LABEL_FORMAT = 1;

export function ownership(fleet: string): Record<string, string> {
  return { [Label.fleet]: fleet, [Label.format]: String(LABEL_FORMAT) };
}
