import { writeFileSync } from "node:fs";
import { jsonSchema } from "../src/config/schema/fleet.ts";

writeFileSync(new URL("../fleet.schema.json", import.meta.url), `${JSON.stringify(jsonSchema(), null, 2)}\n`);
