import { jsonSchema } from "../../src/config/schema/fleet.ts";
import { releaseKeys } from "../../src/config/schema/release.ts";
import { CLOSING, EXAMPLES, NOTES, OPENING } from "./configuration-notes.ts";
import { bullets, fenced, link, page } from "./markdown.ts";
import { keyList, type Schema, sectionsOf, typeOf } from "./schema-keys.ts";

interface Group {
  title: string;
  introduction?: string;
  keys: string[];
}

const GROUPS: Group[] = [
  {
    title: "SSH hosts",
    introduction:
      "With the `ssh` provider every pool lists `hosts`, and takes no `instances`, `region`, `plan`, `image`, `userData` or `loadBalancer`. It cannot autoscale, sleep, resize or take snapshots, so it refuses the keys and jobs that would.",
    keys: ["hosts"],
  },
  {
    title: "What instances run",
    introduction:
      "Set these keys for the fleet, for a pool, or both. A pool's `openclaw`, `secrets` and `deploy` merge over the fleet's, key by key. Its `skills`, `workspace` and `smoke` replace the fleet's, and so do its lists of config files and plugins; `[]` means none.\n\nA path under `skills`, `workspace` or `openclaw.config` may hold `${INSTANCE}`, which is the instance's short name, such as `sales`. Such a path may be missing for some instances, but not for all.",
    keys: Object.keys(releaseKeys),
  },
  {
    title: "Scaling and sleep",
    introduction: "These keys belong to a pool.",
    keys: ["autoscale", "idle", "frontDoor"],
  },
  {
    title: "Running unattended",
    introduction: "These keys belong at the top of the file. The controller, `creel serve`, acts on them.",
    keys: ["timezone", "schedule", "remedies", "alerts", "controller", "access"],
  },
];

export function configurationPage(): string {
  const root: Schema = jsonSchema();
  const fleet = root.properties ?? {};
  const pool = sectionsOf(fleet.pools ?? {})[0]?.properties ?? {};
  const ungrouped = (keys: object) =>
    Object.keys(keys).filter((key) => !GROUPS.some((group) => group.keys.includes(key)));
  const groups = [
    { title: "The fleet", introduction: "These keys belong at the top of the file.", keys: ungrouped(fleet) },
    {
      title: "A pool's servers",
      introduction: "These keys belong to a pool, as in `pools.support.region`.",
      keys: ungrouped(pool).filter((key) => !(key in fleet)),
    },
    ...GROUPS,
  ];

  const section = (key: string) => {
    const schema = fleet[key] ?? pool[key];
    if (!schema) throw new Error(`fleet.yaml has no key ${key}.`);
    const example = EXAMPLES[key];
    const type = typeOf(schema);
    return [
      `### ${key}`,
      `${schema.description}${type === "keys" ? "" : ` Type: ${type}.`}${root.required?.includes(key) ? " Required." : ""}`,
      key === "pools" ? undefined : keyList(schema).join("\n"),
      ...(NOTES[key] ?? []),
      example && fenced("yaml", example),
    ];
  };

  return page("src/config/schema/ and scripts/docs/", [
    "# Configuration",
    ...OPENING,
    bullets(groups.map(({ title, keys }) => `${title}: ${keys.map((key) => link(key, key)).join(", ")}`)),
    ...groups.flatMap(({ title, introduction, keys }) => [`## ${title}`, introduction, ...keys.flatMap(section)]),
    ...CLOSING,
  ]);
}
