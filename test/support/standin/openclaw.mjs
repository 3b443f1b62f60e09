#!/usr/bin/env node
// A stand-in for the `openclaw` package. test/openclaw/contract.ts holds it to the real one's behaviour.
import { parseArgs } from "node:util";
import { createBackup, restoreBackup, verifyBackup } from "./lib/backup.js";
import { configPath, problemsIn } from "./lib/config.js";
import { VERSION } from "./lib/state.js";

const text = { type: "string" };
const flag = { type: "boolean" };
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { version: flag, json: flag, verify: flag, port: text, bind: text, output: text, target: text },
});
const print = (result) => console.log(JSON.stringify(result, null, 2));

const commands = {
  "--version": () => console.log(`OpenClaw ${VERSION} (standin)`),
  "gateway run": async () => (await import("./lib/gateway.js")).runGateway(values),
  "config validate": () => {
    const issues = problemsIn(configPath);
    print(
      issues.length === 0 ? { valid: true, path: configPath } : { ok: false, valid: false, path: configPath, issues },
    );
    process.exitCode = issues.length === 0 ? 0 : 1;
  },
  "backup create": () => print(createBackup(values)),
  "backup verify": () => print(verifyBackup(positionals[2])),
  "backup restore": () => print(restoreBackup(positionals[2], values.target)),
};

try {
  const command = commands[values.version ? "--version" : positionals.slice(0, 2).join(" ")];
  if (!command) throw new Error(`The stand-in has no command "${positionals.join(" ")}".`);
  await command();
} catch (error) {
  console.error(error.message);
  process.exit(error.exitCode ?? 1);
}
