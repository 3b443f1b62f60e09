/** Building a release, rolling it out and rolling it back. */
export const RELEASES = {
  environment_failed:
    "A smoke test fails on the earlier release too. Fix what it depends on, such as the model, and deploy again.",
  invalid_openclaw_config: "OpenClaw refused the config, and no gateway was touched. Correct the keys that are listed.",
  invalid_release: "A skill, plugin, persona or config file has mistakes. Correct the lines that are listed.",
  no_earlier_release: "There is no release to roll back to. Fix your files, and run `creel deploy`.",
  no_instances: "There is no instance to deploy to. Run `creel up` first.",
  no_release: "The instance has no release yet. Run `creel up`.",
  openclaw_too_old: "Creel does not support this OpenClaw. Raise `openclaw.version`.",
  pool_asleep: "The pool to roll back has no instance awake. Revert your files, and run `creel deploy`.",
  release_changed: "A file changed while Creel was shipping it. Run the command again.",
  release_missing:
    "No running host has an intact copy of the release. Wake one that has, or deploy it from its sources.",
  release_too_large: "The release is over its size limit. Move data out of skills and plugins.",
  release_too_old: "An earlier Creel built the instance's release, which lacks this feature. Run `creel deploy` first.",
  rollback_incomplete:
    "A change failed and could not be undone everywhere. Read `creel logs`, fix the cause, and run `creel up`.",
  rollout_unrecorded: "The release passed, but a host could not record that. Run the command again.",
  rotation_failed: "An instance failed with the new secret. Check the value at its source, and rotate again.",
  secret_missing: "A declared secret has no value. Set it in the environment or in `.env`.",
  secret_outdated:
    "Your value of a secret is not the one that the pool uses. Get the pool's, or run `creel secrets rotate NAME`.",
  shared_channel_token: "Several instances would share one bot's token. Give each its own, with `${INSTANCE}`.",
  smoke_failed:
    "The release failed a smoke test. Read the report that the message names, fix the release, and deploy again.",
  unsettled: "An interrupted change or move is not finished. Run `creel up`.",
};
