// Creel runs this on the host as `add-owner.ts CHANNEL:SENDER`.
import { dirname, join } from "node:path";
import { addOwners } from "./owners.ts";
import { readSite } from "./site.ts";

addOwners(join(readSite(dirname(import.meta.dirname)).home, "state"), process.argv.slice(2));
