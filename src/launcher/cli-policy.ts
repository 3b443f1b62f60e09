/** How one run of OpenClaw's command line may treat the config. */
export type Policy =
  /** OpenClaw refuses to write it. */
  | { mode: "read-only" }
  /** OpenClaw writes to a draft. The command's result is in the state, so it stands although the draft is dropped. */
  | { mode: "login" }
  /** OpenClaw writes to a draft. A changed draft was the command's whole point, so the command is refused. */
  | { mode: "draft" }
  | { mode: "refused"; cure: string };

const LOGINS = /^(pairing approve|models auth|channels (login|logout)|doctor)\b/;

/** These only read, and some would report the draft's path. */
const READERS = ["audit", "backup", "file", "gateway", "get", "list", "status"];

/** After a config write that seemed to succeed, these would go on to install or delete files. */
const DESTRUCTIVE = ["apply", "claws", "delete", "install", "migrate", "remove", "reset", "uninstall", "update"];

/** Root options that take a value, which is then no part of the command's name. */
const VALUED_OPTIONS = ["--profile", "--log-level", "--container"];

export function policyFor(args: readonly string[], channels: readonly string[]): Policy {
  const words = commandWords(args);
  const name = words.slice(0, 2);
  const cure = args.some((arg) => ["--help", "-h", "--dry-run"].includes(arg)) ? undefined : cureFor(args, channels);
  if (cure) return { mode: "refused", cure };
  if (LOGINS.test(name.join(" "))) return { mode: "login" };
  const readOnly = name.length === 0 || name.some((word) => READERS.includes(word) || DESTRUCTIVE.includes(word));
  return { mode: readOnly ? "read-only" : "draft" };
}

/** Whether OpenClaw will insist that the gateway is stopped. */
export function isRepair(args: readonly string[]): boolean {
  const repairs = args.some((arg) => ["--fix", "--repair", "--yes"].includes(arg));
  return commandWords(args)[0] === "doctor" && repairs && !args.includes("--help");
}

/** What to do instead of a command that installs or deletes, and so cannot be tried on a draft. */
function cureFor(args: readonly string[], channels: readonly string[]): string | undefined {
  const [noun, verb, subject] = commandWords(args);
  const channel = optionValue(args, "--channel")?.toLowerCase();
  if (noun === "update" && verb !== "status") return "Set the version in fleet.yaml:\n\nopenclaw:\n  version: VERSION";
  switch (`${noun} ${verb}`) {
    case "plugins install":
    case "plugins update": {
      // Anything but a package's name may be a URL with a password in it.
      const spec = /^(?:npm:)?((?:@[\w.-]+\/)?[\w.-]+)(@[\w.+-]+)?$/.exec(subject ?? "");
      const pinned = `${spec?.[1] ?? "PACKAGE"}${spec?.[2] ?? "@VERSION"}`;
      return `List the plugin in fleet.yaml:\n\nopenclaw:\n  plugins: ["${pinned}"]`;
    }
    case "plugins uninstall":
      return "Remove the plugin from `openclaw.plugins` in fleet.yaml.";
    case "agents delete":
      return `Remove agents.entries.${subject ?? "ID"} from the repository's OpenClaw config.`;
    case "channels remove":
      return `Remove channels.${channel ?? "NAME"} from the repository's OpenClaw config.`;
    case "channels login":
      // OpenClaw would install the channel's plugin.
      if (channel === undefined || channels.includes(channel)) return undefined;
      return `List the channel's plugin under \`openclaw.plugins\` in fleet.yaml, and put this in the repository's OpenClaw config:\n\n{ "channels": { ${JSON.stringify(channel)}: { "enabled": true } } }`;
    default:
      return undefined;
  }
}

function commandWords(args: readonly string[]): string[] {
  return args.filter((arg, index) => !arg.startsWith("-") && !VALUED_OPTIONS.includes(args[index - 1] ?? ""));
}

function optionValue(args: readonly string[], option: string): string | undefined {
  const index = args.indexOf(option);
  return index >= 0 ? args[index + 1] : args.find((arg) => arg.startsWith(`${option}=`))?.slice(option.length + 1);
}
