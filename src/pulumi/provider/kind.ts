import type { z } from "zod";
import type { FleetConfig } from "../../config/types.ts";
import type { Definition } from "./definition.ts";
import type { View } from "./view.ts";

export type Properties = Record<string, unknown>;

/** One resource, as Pulumi describes it in a request. */
export interface Subject<Args> {
  args: Args;
  definition: Definition;
  config: FleetConfig;
  /** Its inputs or, once it exists, its state. */
  properties: Properties;
}

/** What differs from one type of resource to the next. */
export interface Kind<Args> {
  args: z.ZodType<Args>;
  /** What it is within its fleet. When that changes, it is replaced. Throws if the settings have no such thing. */
  identify(subject: Subject<Args>): string;
  /** The existing machine that it stands for, which is the same one under any name. */
  machine?(subject: Subject<Args>): string | undefined;
  /** Inputs derived from the settings and the working tree. They are what a preview shows and compares. */
  goal?(subject: Subject<Args>): Properties | Promise<Properties>;
  /** The input that it cannot follow without being deleted and made again, if any. */
  outgrown?(state: Properties, subject: Subject<Args>): string | undefined;
  /** Creates it, or given its id updates it. Gives an id, if that is not what `identify` says. */
  apply(subject: Subject<Args>, id: string | undefined): Promise<string | undefined> | Promise<void>;
  /** Undefined if it is gone. Outputs never share a name with inputs. */
  read(view: View, subject: Subject<Args>, id: string): { outputs: Properties; drift: string[] } | undefined;
  /** `wanted` says whether the program that is running has a resource of that kind and id. */
  remove?(subject: Subject<Args>, id: string, wanted: (kind: string, id: string) => boolean): Promise<void>;
}
