import { DEFAULT_OPENCLAW_VERSION } from "../../src/config/build.ts";
import { LONGEST_NAME, MOST_INSTANCES } from "../../src/config/names.ts";
import { OLDEST_OPENCLAW } from "../../src/openclaw/version.ts";
import { bullets, fenced } from "./markdown.ts";

export const OPENING = [
  "A fleet is one file, `fleet.yaml`. Only `name` and `pools` are required. Paths start from the file's folder, and `~/` is your home. Local state lives in `.creel/` beside the file.",
  fenced(
    "yaml",
    `name: acme
provider: { type: hetzner }
openclaw: { config: ./openclaw.json }
secrets:
  OPENAI_API_KEY: { env: OPENAI_API_KEY }
pools:
  support: { instances: 2 }
  staff: { instances: [sales, finance] }`,
  ),
  "For completion and checks in an editor, start the file with `# yaml-language-server: $schema=.creel/fleet.schema.json`, as `creel init` does. The package ships the same schema as `fleet.schema.json`.",
];

const LISTENER =
  '`listen` is a port on loopback, such as `8080`, or an IP address and a port, such as `0.0.0.0:8080` or `"[::]:8080"`. Requests carry tokens, so beyond loopback it needs `tls` or `allowPlainHttp`.';
const PER_POOL = "A pool may set this too. Its keys merge over the fleet's.";

/** Rules that span several keys, by the key under which the page states them. */
export const NOTES: Record<string, string[]> = {
  name: [
    `An instance is called \`<fleet>-<pool>-<number or name>\`. That is also its host name, so each part takes lower-case letters, digits and inner hyphens, and the whole has at most ${LONGEST_NAME} characters.`,
  ],
  provider: [
    "Credentials come from [environment variables](commands.md#environment-variables), never from this file. With the `ssh` provider, `url` is the address of RakSmart's power control. The price of a snapshot or load balancer is 0 unless you give it.",
  ],
  modelBudget: [`It needs \`daily\`, \`monthly\` or both. ${PER_POOL}`],
  firewall: ["A provider that cannot enforce this refuses it. The sandbox accepts it, and listens only on loopback."],
  retention: ["Write a count such as `5`, or an age of a day or more such as `30d`."],
  pools: [
    "A pool takes the keys under [A pool's servers](#a-pools-servers), [SSH hosts](#ssh-hosts), [What instances run](#what-instances-run) and [Scaling and sleep](#scaling-and-sleep), and also `modelBudget` and `remedies`. It may be empty, as in `support:`.",
  ],
  plan: [
    "When the provider has no capacity, Creel tries the first plan in each region, then the second plan, and so on.",
  ],
  userData: [
    "User-data runs once for an instance, on its first server. A server that wakes from hibernation gets only what cloud-init runs at every boot: the `bootcmd` of a `#cloud-config`, or a `#cloud-boothook`. A Jinja template, an archive or an `#include` is left out whole, and a restore from another server's snapshot gets none of it. Use `setup` for commands that should reach existing instances.",
    "`creel validate` fills in the variables of a `#cloud-config`, and names the line of a fault in its YAML or of a command that lacks quotes. It does not check the keys against cloud-init's schema.",
  ],
  hosts: ["Write a host as `user@address:port`, or with the keys above."],
  openclaw: [
    `The default version is ${DEFAULT_OPENCLAW_VERSION}, and the oldest that Creel supports is ${OLDEST_OPENCLAW}.`,
  ],
  secrets: [
    "Each entry is an environment variable's name with exactly one of these sources. A value in the file is refused. For `acme-staff-sales-eu`, `${INSTANCE}` is `SALES_EU` under `env`, and `sales-eu` under `file` and `command`.",
    "White space around a value is dropped, and an empty value counts as missing. A command runs in `/bin/sh`, in the fleet file's folder, with no input and for at most two minutes. Instances that share a command share one run of it. If it fails, Creel shows its status and its last line of standard error, never its output.",
    "Creel's own credentials must not reach an instance. They cannot be a source, commands do not inherit them, and a value that contains one is refused.",
  ],
  smoke: ["Each entry has exactly one of `skill`, `prompt`, `http`, `run` and `channel`."],
  autoscale: [
    "Only a pool with a count of instances can autoscale. Its `instances` is the count that it starts with: by default `min`, and at least 1. One of `messagesPerMinute` and `responseTime` must be on.",
  ],
  frontDoor: [
    "The front door lets in a request that carries the instance's gateway token, or that proves a webhook's secret.",
    LISTENER,
  ],
  timezone: ["A job whose time the clocks skip runs when they jump."],
  schedule: [
    "`backup` and `snapshot` take a copy of each instance. `drill` proves that backups can be restored. `prune` deletes what is past its retention. `audit`, `rotate` and `scale` do what `creel audit`, `creel secrets rotate` and `creel scale` do.",
    "A job's name has up to 59 characters. `autoscale`, `idle` and `remedies` are taken.",
  ],
  remedies: [PER_POOL],
  alerts: ["`webhook` and `token` each take one source, as [secrets](#secrets) do."],
  controller: [LISTENER],
  access: [
    "An instance may read its own pool, and an outside caller may do nothing. Grants add to that, and to each other: if one grant allows an action without approval, none is needed.",
  ],
};

/** A test loads each of these. */
export const EXAMPLES: Record<string, string> = {
  provider: `provider:
  type: raksmart
  prices: { plans: { vps-2c-4gb: 12 }, snapshot: 1 }
budget: { monthly: 100 }`,
  modelBudget: "modelBudget: { daily: 5, monthly: 60, action: pause }",
  backups: `backups:
  url: s3://acme-backups/creel
  endpoint: https://s3.example.com`,
  loadBalancer: `provider: { type: raksmart }
pools:
  support:
    instances: 2
    region: [silicon-valley, tokyo]
    plan: vps-2c-4gb
    loadBalancer: { name: pool-001 }`,
  hosts: `provider: { type: ssh }
pools:
  office:
    hosts:
      - root@203.0.113.7
      - ops@[2001:db8::7]:2222
      - { name: finance, address: 10.0.0.5, user: ops, jump: ops@bastion.example.com }`,
  secrets: `secrets:
  OPENAI_API_KEY: { env: OPENAI_API_KEY }
  TELEGRAM_BOT_TOKEN: { command: "op read op://bots/\${INSTANCE}/token" }`,
  smoke: `smoke:
  - skill: weather
  - { prompt: "Say pong", expect: pong }`,
  deploy: "deploy: { canary: 2, batch: 50%, snapshot: backup }",
  autoscale: `pools:
  support:
    autoscale: { min: 1, max: 10, messagesPerMinute: 100, responseTime: 2s }`,
  idle: `pools:
  staff:
    instances: [sales, finance]
    idle: { after: 2h, action: hibernate, wakeAt: "0 8 * * 1-5" }`,
  frontDoor: `secrets:
  GITHUB_HOOK: { env: GITHUB_HOOK }
pools:
  staff:
    idle: { after: 2h }
    frontDoor:
      listen: 8080
      webhooks:
        - { path: /hooks/github, secret: GITHUB_HOOK, header: X-Hub-Signature-256, scheme: hmac-sha256 }`,
  schedule: `pools:
  support: { autoscale: { max: 6 } }
schedule:
  daily-backup: { cron: "0 3 * * *", job: backup, keep: 7 }
  morning: { cron: "45 7 * * 1-5", job: scale, pool: support, instances: 4 }`,
  remedies: "remedies: { attempts: 2, disk: 90% }",
  alerts: `alerts:
  webhook: { env: SLACK_WEBHOOK_URL }
  telegram: { token: { env: OPS_BOT_TOKEN }, chat: 1234, approvers: [1234] }`,
  access: `pools:
  support: { autoscale: { max: 6 } }
  staff: { instances: [sales, ops] }
access:
  teams:
    leads: [acme-staff-ops, { token: laptop }]
  grants:
    - { to: leads, pools: support, actions: [read, scale] }
    - { to: staff, actions: [snapshot, rollback], approval: true }`,
};

export const CLOSING = [
  "## The .env file",
  "Creel reads `.env` beside the fleet file. The process environment wins over it. Keep it out of version control.",
  fenced(
    "sh",
    String.raw`# A comment. After a value, # starts one only if a space comes first.
OPENAI_API_KEY=sk-example
export TELEGRAM_SALES='taken as it is'
GREETING="may span lines, and hold \n, \" and \\"`,
  ),
  "`$NAME` is not expanded. If a name is set twice, the later line wins.",
  "## How values are read",
  bullets([
    "Files: UTF-8 or UTF-16, with or without a byte-order mark, and any line ends. A legacy code page is refused, with its line.",
    'Numbers: `2` or `"2"`. An amount such as `1,200` or `1.200` is refused as ambiguous.',
    "True or false: `true`, `yes`, `on`, `false`, `no`, `off`, quoted or not, in any letter case.",
    "Durations: `30s`, `90m`, `2h`, `2 hours`, `1h30m`, `7d`. The unit is required.",
    'Cron expressions: minute, hour, day, month and weekday, in quotes, as `"0 3 * * *"`. A sixth field, put first, is the second.',
    "Provider types, regions and plans: any letter case.",
    "Text: as typed, so `1.10` and `007` keep their zeros. Quote text that starts with `@`, and `${INSTANCE}` inside `{ }` or `[ ]`.",
    "Empty keys: a list or section such as `smoke:` with nothing under it counts as left out.",
    "YAML: one document, with anchors, aliases and `<<` merges. Duplicate keys and custom tags are refused.",
  ]),
  "## Limits",
  bullets([
    "`fleet.yaml`, `.env` and a secret's file may each have 8 MiB.",
    "One anchored value may be repeated 10,000 times, counting aliases within aliases.",
    `A fleet may have ${MOST_INSTANCES.toLocaleString("en")} instances.`,
  ]),
  "## Mistakes in the file",
  "A faulty file changes nothing, and the command exits with 2. Creel lists up to 50 problems together. Faults of YAML syntax come first and alone.",
  fenced(
    "text",
    `fleet.yaml:5:5  pools.support.instanses  Unknown key. Did you mean instances?
fleet.yaml:7:15  pools.support.deploy.canary  Expected a whole number from 0 to 10000. Write it in digits alone.`,
  ),
];
