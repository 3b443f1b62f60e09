import type { Command } from "commander";

interface Entry {
  /** Whole shell lines. A test parses each. */
  examples: string[];
  /** Paragraphs on what the description leaves out. */
  notes?: string[];
  /** What the document of `--json` holds. */
  json?: string;
}

const ROLLOUT = "`changes`, `warnings`, and `rollout` with its summary if there was one";
const SNAPSHOTS = "`snapshots: [{id, name, server, serverId, kind, status, sizeGb, createdAt}]`";
const BACKUPS = "`backups: [{id, instance, kind, release, openclaw, size, createdAt, leftOut}]`";
const PREVIEWS = "`previews: [{name, from, release, expiresAt}]`";
const FILES = "`files: [{instance, path, change}]`";
const ACTION = "`action`, `instance`";
const MEMBERSHIP = "`action`, `instance`, `loadBalancer`";
const SCRIPT = "`shell`, `script`";

/** What `--help` and docs/commands.md say after each command's flags. */
export const MANUAL: Record<string, Entry> = {
  init: {
    examples: ["creel init", "creel init --model anthropic/claude-opus-5 --channel telegram --provider hetzner"],
    notes: [
      "With `--model`, `--channel` and `--provider` it writes a working assistant: config, persona, secrets and an `.env` to fill in.",
    ],
    json: "`files`, `kept`",
  },
  validate: {
    examples: ["creel validate"],
    json: "`valid`, `fleet`, `pools: [{name, instances, release, skills}]`, `warnings`",
  },
  doctor: { examples: ["creel doctor"], json: "`findings: [{level, message, hint}]`" },
  "completion bash": { examples: ['eval "$(creel completion bash)"'], json: SCRIPT },
  "completion zsh": { examples: ['eval "$(creel completion zsh)"'], json: SCRIPT },
  "completion fish": { examples: ["creel completion fish | source"], json: SCRIPT },

  plan: {
    examples: ["creel plan", "creel plan --check"],
    json: "`changes: [{action, target, reason}]`, `warnings`, `unreachable`, `cost: {now, after}`, `wakes: [{pool, instances, channel, account, wakes}]`",
  },
  up: {
    examples: ["creel up", "creel up --yes"],
    notes: [
      "It also corrects drift: a server that was deleted, stopped or resized, a lost load-balancer member, a dead gateway, a skill edited on the host.",
      "It never replaces a server that has held data. A new `region` is only a warning, and a new `image` or `userData` applies to new servers. `creel move` moves an instance that exists.",
      "An instance that fleet.yaml no longer declares is removed, after a final snapshot.",
    ],
    json: `${ROLLOUT}, and all that \`status\` gives`,
  },
  deploy: {
    examples: ["creel deploy", "creel deploy --pool support"],
    notes: [
      "It creates and removes no server: `creel up` does that. A sleeping instance gets the release when it wakes.",
    ],
    json: ROLLOUT,
  },
  rollback: { examples: ["creel rollback", "creel rollback 4f1c9a2 --pool support"], json: ROLLOUT },
  "preview create": { examples: ["creel preview create --from sales --ttl 2h"], json: PREVIEWS },
  "preview list": { examples: ["creel preview list"], json: PREVIEWS },
  "preview delete": { examples: ["creel preview delete pr-12 --if-exists"], json: PREVIEWS },
  destroy: {
    examples: ["creel destroy"],
    notes: [
      "It lists the snapshots that remain, which the provider may still bill.",
      "Renaming a fleet starts a new one and leaves the old servers alone, so destroy it under its old name first.",
    ],
    json: `\`changes\`, ${SNAPSHOTS}`,
  },

  status: {
    examples: ["creel status"],
    notes: [
      "An instance's state is `running`, `asleep`, `stopped`, `building`, `busy`, `unreachable`, `failed`, or `missing` when it is declared and has no server. It is healthy when it is ready, on a release that passed its smoke tests there.",
    ],
    json: "`instances: [{name, pool, state, healthy, release, openclaw, server, loadBalancer, wakeAt, note, channels, degraded}]`, `loadBalancers`, `cost`",
  },
  logs: { examples: ["creel logs sales --follow"], json: "`instance`, `lines`" },
  history: {
    examples: ["creel history --target acme-staff-sales --limit 10"],
    notes: ["Set `CREEL_ACTOR` to choose the name under which your changes are recorded."],
    json: "`entries: [{id, at, endedAt, actor, action, target, reason, outcome, detail}]`",
  },
  audit: { examples: ["creel audit", "creel audit sales"], json: "`findings: [{instance, id, severity, title}]`" },

  chat: { examples: ['creel chat sales "What is on my list today?"'], json: "`reply`" },
  "channel list": {
    examples: ["creel channel list"],
    notes: ["It exits 1 if an instance does not answer."],
    json: "`channels: [{instance, id, account, state, detail}]`, `unreachable`",
  },
  "channel approve": {
    examples: ["creel channel approve sales", "creel channel approve sales K7QM2XPA --owner"],
    json: "`instance`, `channel`, `account`, `sender`, `owner`; without a code, `requests: [{channel, account, code, sender, name, createdAt}]`",
  },
  "channel login": { examples: ["creel channel login sales whatsapp"], json: "`instance`, `id`, `account`, `state`" },
  "model login": {
    examples: ["creel model login sales openai", "creel model login sales anthropic --stdin < token.txt"],
    json: "`instance`, `provider`",
  },
  "workspace diff": { examples: ["creel workspace diff sales"], json: FILES },
  "workspace pull": { examples: ["creel workspace pull sales"], json: FILES },
  open: { examples: ["creel open sales"], json: "`instance`, `url`, `signIn`" },
  exec: {
    examples: ["creel exec sales -- openclaw cron list", "creel exec sales -- 'df -h | head'"],
    notes: ["`openclaw` there is OpenClaw's own command line, set up for this instance's gateway and state."],
    json: "`exitCode`, `stdout`, `stderr`",
  },
  ssh: { examples: ["creel ssh sales"], json: "`exitCode`" },

  usage: {
    examples: ["creel usage --days 30"],
    json: "`from`, `to`, `tokens`, `cost`, `unpriced`, `days`, `instances: [{name, tokens, cost, paused, today, month, days, unpriced, note}]`",
  },
  resume: { examples: ["creel resume sales"], json: "`changes`, and `instances` as `usage` gives them" },
  sleep: {
    examples: ["creel sleep sales finance --hibernate"],
    notes: [
      "A stopped server saves no money at a cloud that bills it in full. `--hibernate` does, and it does not ask first, since it deletes the server only once a verified snapshot holds the disk.",
    ],
    json: "`changes`",
  },
  wake: { examples: ["creel wake sales"], json: "`changes`" },
  scale: { examples: ["creel scale support 3"], json: "`pool`, `awake`, `changes`, `warnings`" },

  "backup create": { examples: ["creel backup create", "creel backup create --server sales"], json: BACKUPS },
  "backup list": { examples: ["creel backup list --server sales"], json: BACKUPS },
  "backup restore": {
    examples: ["creel backup restore --backup ID"],
    notes: ["Without `--server`, the backup goes to the instance that it was taken from."],
  },
  "snapshot create": { examples: ["creel snapshot create --server sales --name before-upgrade"], json: "`snapshot`" },
  "snapshot list": { examples: ["creel snapshot list --server sales"], json: SNAPSHOTS },
  "snapshot restore": {
    examples: ["creel snapshot restore --server sales --snapshot before-upgrade"],
    json: "`snapshot`, `forensic`",
  },
  "snapshot delete": { examples: ["creel snapshot delete --snapshot before-upgrade"], json: "`snapshot`" },
  "snapshot prune": { examples: ["creel snapshot prune --keep 1"], json: SNAPSHOTS },
  repair: {
    examples: ["creel repair sales"],
    json: "`instance`, `output`, and `copy: {backup}` or `copy: {folder}`",
  },
  adopt: {
    examples: ["creel adopt ~/.openclaw --server sales", "creel adopt me@old.example.com --server sales"],
    json: "`instance`, `pool`, `source`, `setAside`, `files`, `warnings`, and the pool's new keys as `settings`",
  },
  export: {
    examples: ["creel export sales ./sales-state"],
    json: "`instance`, `folder`, `at`, `openclaw`, `secrets: {names, written}`, `plugins`, `leftOut`",
  },
  move: { examples: ["creel move sales", "creel move sales --from root@203.0.113.7"], json: "`instance`, `changes`" },

  serve: { examples: ["creel serve", "creel serve --dry-run --listen 8080"] },
  run: { examples: ["creel run idle --dry-run"], json: "`job`, `dryRun`, `decisions: [{action, target, reason}]`" },
  "token create": {
    examples: ["creel token create grafana --scope read"],
    notes: [
      "A `read` token sees the whole fleet, logs included. An `operator` token also starts, approves and cancels tasks. An `agent` token may do what `access` grants to its name.",
    ],
    json: "`name`, `scope`, `token`",
  },
  "token list": { examples: ["creel token list"], json: "`tokens: [{name, scope, createdAt}]`" },
  "token revoke": { examples: ["creel token revoke grafana"], json: "`revoked`" },
  "task list": { examples: ["creel task list --limit 10"], json: "`tasks`" },
  "task show": { examples: ["creel task show ID"], json: "`task`" },
  "task cancel": { examples: ["creel task cancel ID"], json: "`task`" },
  approve: { examples: ["creel approve", "creel approve ID --deny"], json: "`task`; without an id, `tasks`" },

  "server list": {
    examples: ["creel server list"],
    json: "`servers: [{id, name, status, plan, region, pool, address, createdAt}]`",
  },
  "server start": { examples: ["creel server start --server support-1"], json: ACTION },
  "server stop": { examples: ["creel server stop --server support-1"], json: ACTION },
  "server reboot": { examples: ["creel server reboot --server support-1"], json: ACTION },
  "server resize": { examples: ["creel server resize --server support-1 --plan vps-4c-8gb"], json: ACTION },
  "server delete": { examples: ["creel server delete --server support-1"], json: ACTION },
  "lb list": { examples: ["creel lb list"], json: "`loadBalancers: [{name, url, members}]`" },
  "lb add": { examples: ["creel lb add --server support-1"], json: MEMBERSHIP },
  "lb remove": { examples: ["creel lb remove --server support-1"], json: MEMBERSHIP },
  drain: { examples: ["creel drain support-1 -- ./patch-host.sh"], json: "`instance`" },
  "secrets rotate": {
    examples: ["creel secrets rotate", "creel secrets rotate OPENAI_API_KEY --pool support"],
    json: "`instances`, `deferred`",
  },
  "secrets token": { examples: ["creel secrets token support-1"], json: "`token`" },
  "sandbox start": { examples: ["creel sandbox start"], json: "`url`, `key`, `secret`" },
  "sandbox status": { examples: ["creel sandbox status"], json: "`running`, `servers`, `loadBalancers`" },
  "sandbox stop": { examples: ["creel sandbox stop"], json: "`stopped`" },

  mcp: { examples: ["creel mcp --allow-changes"] },
  inventory: { examples: ["creel inventory --list"] },
  "plugin pack": { examples: ["creel plugin pack ./dist"], json: "`file`" },
};

/** `server stop`: the words after `creel`. */
export function pathOf(command: Command): string {
  return command.parent ? `${pathOf(command.parent)} ${command.name()}`.trim() : "";
}

/** The text that ends a command's help. A command with subcommands shows the first example of each. */
export function helpAfterFlags(command: Command, width: number): string {
  const { notes = [], examples = command.commands.flatMap((verb) => MANUAL[pathOf(verb)]?.examples[0] ?? []) } =
    MANUAL[pathOf(command)] ?? {};
  const paragraphs = notes.map((note) => `\n${command.createHelp().boxWrap(note, width)}`);
  const title = examples.length > 1 ? "Examples" : "Example";
  return [...paragraphs, `\n${title}:`, ...examples.map((line) => `  ${line}`)].join("\n");
}
