// Lets `npm start` and `npm test` work on a fresh clone. Runs on Node 20, before any dependency exists.
import "../bin/platform.js";
import { spawnSync } from "node:child_process";
import { statSync } from "node:fs";

const modified = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

if (modified("node_modules/.package-lock.json") < modified("package-lock.json")) {
  console.error("Installing dependencies, Node 24 among them");
  // An earlier install has put its own Node first, and npm is about to delete that one.
  const PATH = process.env.PATH.split(":")
    .filter((folder) => !folder.endsWith("node_modules/.bin"))
    .join(":");
  const { status } = spawnSync("npm", ["ci", "--ignore-scripts", "--no-audit", "--no-fund"], {
    stdio: ["ignore", 2, 2],
    env: { ...process.env, PATH },
  });
  process.exit(status ?? 1);
}
