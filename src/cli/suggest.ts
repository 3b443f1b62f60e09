import type { Argument, Command, Option } from "commander";
import { possibleInstances } from "../config/names.ts";
import type { Env } from "../config/types.ts";

export interface Suggestion {
  word: string;
  description?: string;
}

interface Sources {
  load(command: Command): Promise<void>;
  env: Env;
}

/** What the words before the cursor amount to. */
interface Position {
  command: Command;
  operands: number;
  /** The flag whose value comes next. */
  awaiting: Option | undefined;
  /** After `--`, no word is a flag. */
  literal: boolean;
  fleetFile: string;
}

/** The ways to finish the last of these words. It reads the fleet file, and calls no provider or host. */
export async function suggest(program: Command, words: readonly string[], sources: Sources): Promise<Suggestion[]> {
  const typed = words.flatMap((word) => /^(--[^=]+)=(.*)$/s.exec(word)?.slice(1) ?? word);
  const current = typed.pop() ?? "";
  const flag = /^--[^=]+=/.exec(words.at(-1) ?? "")?.[0] ?? "";
  const found = await candidates(await positionAfter(program, typed, sources), current, sources.env);
  return found.filter(({ word }) => word.startsWith(current)).map((each) => ({ ...each, word: flag + each.word }));
}

async function positionAfter(program: Command, words: string[], { load }: Sources): Promise<Position> {
  const fleetFile = program.getOptionValue("file");
  const at: Position = { command: program, operands: 0, awaiting: undefined, literal: false, fleetFile };
  for (const word of words[0] === "help" ? words.slice(1) : words) {
    const child = at.command.commands.find((candidate) => candidate.name() === word);
    if (at.awaiting) {
      if (at.awaiting.long === "--file") at.fleetFile = word;
      at.awaiting = undefined;
    } else if (word.startsWith("-") && !at.literal) {
      at.literal = word === "--";
      at.awaiting = flagsOf(at.command).find(({ long, short, required }) => required && [long, short].includes(word));
    } else if (child) {
      // Only `completion`, which is running, has its verbs already.
      if (at.command === program && child.commands.length === 0) await load(child);
      at.command = child;
    } else at.operands++;
  }
  return at;
}

async function candidates(at: Position, current: string, env: Env): Promise<Suggestion[]> {
  const { command, operands, awaiting } = at;
  const values = async (slot: Option | Argument | undefined) =>
    (slot ? (slot.argChoices ?? (await namesFor(slot.name(), at.fleetFile, current, env))) : []).map((word) => ({
      word,
    }));
  if (awaiting) return values(awaiting);
  if (current.startsWith("-") && !at.literal) {
    return flagsOf(command).flatMap(({ long, description }) => (long ? { word: long, description } : []));
  }
  const verbs = operands === 0 ? command.createHelp().visibleCommands(command) : [];
  if (verbs.length > 0) {
    return verbs.map((verb) => ({ word: verb.name(), description: verb.summary() || verb.description() }));
  }
  const last = command.registeredArguments.at(-1);
  return values(command.registeredArguments[operands] ?? (last?.variadic ? last : undefined));
}

function flagsOf(command: Command): Option[] {
  const help = command.createHelp();
  help.showGlobalOptions = true;
  return [...help.visibleOptions(command), ...help.visibleGlobalOptions(command)];
}

/** An argument's or a flag's name says what it takes. */
async function namesFor(slot: string, fleetFile: string, current: string, env: Env): Promise<string[]> {
  if (!["pool", "instance", "instances", "server", "host"].includes(slot)) return [];
  const { loadFleet } = await import("../config/load.ts");
  // Shells pass `~` on as it was typed. A fleet file that is missing or wrong is for `validate` to report.
  const file = fleetFile.replace(/^~(?=\/)/, () => env.HOME ?? "~");
  const config = (await loadFleet(file, env).catch(() => undefined))?.config;
  if (!config) return [];
  if (slot === "pool") return config.pools.map(({ name }) => name);
  const full = config.pools.flatMap(possibleInstances);
  return full.some((name) => name.startsWith(current)) ? full : full.map((name) => name.slice(config.name.length + 1));
}
