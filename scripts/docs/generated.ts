import { jsonSchema } from "../../src/config/schema/fleet.ts";
import { commandsPage } from "./commands.ts";
import { configurationPage } from "./configuration.ts";
import { errorsPage } from "./errors.ts";

/** The files that `npm run docs` writes. A test fails when one of them is stale. */
export const GENERATED: Record<string, () => string | Promise<string>> = {
  "fleet.schema.json": () => `${JSON.stringify(jsonSchema(), null, 2)}\n`,
  "docs/commands.md": commandsPage,
  "docs/configuration.md": configurationPage,
  "docs/errors.md": errorsPage,
};
