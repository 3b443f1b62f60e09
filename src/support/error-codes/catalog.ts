import { CONTROLLER } from "./controller.ts";
import { DATA } from "./data.ts";
import { GENERAL } from "./general.ts";
import { HOSTS } from "./hosts.ts";
import { INPUT } from "./input.ts";
import { INSTANCES } from "./instances.ts";
import { PROVIDERS } from "./providers.ts";
import { PULUMI } from "./pulumi.ts";
import { RELEASES } from "./releases.ts";

/** Every error code with its meaning and its cure, under the headings of docs/errors.md. A code is never renamed. */
export const ERROR_CODES = {
  "Commands and files": INPUT,
  "Releases and rollouts": RELEASES,
  "Instances and gateways": INSTANCES,
  "Hosts and SSH": HOSTS,
  Providers: PROVIDERS,
  "Backups, snapshots, adoption and the store": DATA,
  "The controller, its API and tasks": CONTROLLER,
  Pulumi: PULUMI,
  "Any command": GENERAL,
};

type KeysOfEach<Area> = Area extends unknown ? keyof Area : never;

/** An error can be made only with a code that the manual explains. */
export type ErrorCode = KeysOfEach<(typeof ERROR_CODES)[keyof typeof ERROR_CODES]>;

/** `pool` for `unknown_pool`: what a name can fail to be. */
export type UnknownKind<Code = ErrorCode> = Code extends `unknown_${infer Kind}` ? Kind : never;
