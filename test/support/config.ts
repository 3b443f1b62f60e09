import { parseFleet } from "../../src/config/load.ts";
import { tempDir } from "./temp.ts";

/**
 * A checked config from fleet.yaml's keys: by default the fleet `acme`, whose pool `support` has one instance.
 * Without `dir` it lives in an empty folder that goes when the running test ends.
 */
export function fleetConfig(settings = {}, { dir = tempDir() } = {}) {
  return parseFleet({ name: "acme", pools: { support: {} }, ...settings }, { dir });
}
