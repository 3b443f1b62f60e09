import { readFileSync } from "node:fs";
import { dirname, relative, resolve } from "node:path";
import { getStack, type Input, type Output, output } from "@pulumi/pulumi";
import { checkSettings } from "../config/check.ts";
import { kindAt } from "../config/paths.ts";
import { invalidConfig } from "../config/problems.ts";
import type { FleetSettings } from "../config/types.ts";
import { parseYaml } from "../config/yaml.ts";
import { usageError } from "../support/errors.ts";
import { isObject } from "../support/json.ts";
import { decodeText } from "../support/text.ts";
import { assertWritable } from "./fleet-file.ts";
import { layoutOf, type PoolLayout } from "./layout.ts";
import { DEFINITION_FORMAT, type Definition } from "./provider/definition.ts";

type DeepInput<T> = T extends object ? Input<{ [Key in keyof T]: DeepInput<T[Key]> }> : Input<T>;

/** The keys of `fleet.yaml`, or the path of such a file. Paths given here start from the Pulumi program's folder. */
export type FleetArgs = {
  /** False keeps no final snapshot of a deleted server, so that its agent's memory is lost. */
  finalSnapshot?: boolean;
} & (
  | { file: string }
  | ({ [Key in keyof FleetSettings]: DeepInput<FleetSettings[Key]> } & {
      /** Where the settings are written for the `creel` command: `fleet.<stack>.yaml`. Their paths start from there. */
      writeTo?: string;
    })
);

export interface Declaration {
  definition: Output<Definition>;
  layout: PoolLayout[];
  /** Whether the fleet file is Pulumi's to write. */
  writes: boolean;
}

export function declare({ finalSnapshot = true, ...args }: FleetArgs): Declaration {
  const { path, settings, writes } = "file" in args ? fromFile(args) : fromProgram(args);
  const layout = layoutOf(settings.pools);
  const file = relative(".", path);
  const definition = output<Record<string, unknown>>(settings).apply(
    (known): Definition => ({
      format: DEFINITION_FORMAT,
      file,
      finalSnapshot,
      poolOrder: layout.map(({ name }) => name),
      settings: known,
    }),
  );
  return { definition, layout, writes };
}

function fromProgram({ writeTo = `fleet.${getStack()}.yaml`, ...settings }: { writeTo?: string; pools: unknown }) {
  assertWritable(writeTo);
  return { path: writeTo, settings, writes: true };
}

/** Resources are made in the program's first turn, so the file is read at once. */
function fromFile({ file, ...others }: { file: string }) {
  const [other] = Object.keys(others);
  if (other !== undefined) {
    throw usageError("invalid_config", `The fleet has both file and ${other}.`, "Give a file or settings, not both.");
  }
  if (kindAt(file) !== "file") {
    const hint = "Correct the path, which starts from the Pulumi program's folder.";
    throw usageError("no_fleet_file", `There is no fleet file at ${resolve(file)}.`, hint);
  }
  const { settings, describe } = parseYaml(decodeText(readFileSync(file), file), file);
  const { declared, problems } = checkSettings(settings, dirname(resolve(file)));
  if (!declared || !isObject(settings)) throw invalidConfig(describe(problems));
  return { path: file, settings: { ...settings, pools: settings.pools }, writes: false };
}
