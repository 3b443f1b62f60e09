import { descriptorOf, PROVIDER_TYPES } from "../../src/providers/descriptors.ts";

const ofProviders = PROVIDER_TYPES.flatMap((type) =>
  Object.values(descriptorOf({ type }).credentials).map(({ name, help }) => [
    name,
    `for the \`${type}\` provider. ${help}`,
  ]),
);

/** The variables that a person may set. */
export const ENVIRONMENT: Record<string, string> = {
  ...Object.fromEntries(ofProviders),
  CREEL_SSH_KEY: "the SSH private key for the hosts, as a path or as the key itself.",
  CREEL_BACKUP_KEY: "the key that encrypts backups. Default: one derived from the SSH key.",
  CREEL_S3_ACCESS_KEY_ID: "the access key of the bucket in `backups.url`.",
  CREEL_S3_SECRET_ACCESS_KEY: "the secret of that access key.",
  CREEL_DATABASE_URL: "a PostgreSQL URL, for a store that several machines share. Default: SQLite in `.creel/`.",
  CREEL_ACTOR: "your name in the history. Default: `user@machine`, or the GitHub Actions run.",
  CREEL_CACHE_DIR: "where sandboxes keep OpenClaw. Default: `creel` in `XDG_CACHE_HOME`, or `~/.cache/creel`.",
  HTTPS_PROXY: "a proxy for calls to the provider and to object storage. `NO_PROXY` lists the exceptions.",
  NODE_EXTRA_CA_CERTS: "a file of further certificate authorities to trust.",
  CI: "makes progress plain lines, as it is when there is no terminal.",
  NO_COLOR: "turns colour off. `FORCE_COLOR` turns it on without a terminal.",
};
