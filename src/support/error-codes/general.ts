/** What any command can end with. */
export const GENERAL = {
  failed: "A rollout or job failed for a reason that has no code of its own. Read the message, and try again.",
  interrupted: "Ctrl-C or a signal stopped the command. Run it again.",
  newer_format: "A newer Creel wrote this data. Upgrade Creel.",
  unexpected: "Creel did not foresee this failure. Run the command with `--debug`, and report what it prints.",
};
