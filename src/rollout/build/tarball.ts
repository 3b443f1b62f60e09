import { createReadStream } from "node:fs";
import { join } from "node:path";
import { Parser, type ReadEntry } from "tar";
import type { Findings } from "../../openclaw/findings.ts";
import { CreelError, messageOf } from "../../support/errors.ts";
import { type Allowance, type Files, isLeftOut, nameProblem } from "./files.ts";

const FILE_TYPES = ["File", "OldFile", "ContiguousFile"];

/** Unpacks an archive in memory, without the one folder that `npm pack` wraps around it. */
export async function readTarball(file: string, allowance: Allowance, findings: Findings): Promise<Files | undefined> {
  const files: Files = new Map();

  function take(entry: ReadEntry): void {
    const steps = entry.path.split("/").filter((step) => step !== "" && step !== ".");
    allowance.spend(file, entry.size);
    if (entry.type === "Directory" || steps.some(isLeftOut)) return;
    const problem = nameProblem(entry.path) ?? entryProblem(entry, steps);
    if (problem) {
      findings.refuse({ file: `${file}: ${entry.path}` }, problem);
      return;
    }
    const chunks: Buffer[] = [];
    const executable = ((entry.mode ?? 0) & 0o100) !== 0;
    entry.on("end", () => files.set(join(...steps).normalize(), { bytes: Buffer.concat(chunks), executable }));
    entry.on("data", (chunk) => chunks.push(chunk));
  }

  const source = createReadStream(file);
  const { promise, resolve, reject } = Promise.withResolvers<void>();
  const parser = new Parser({ strict: true }).on("end", resolve).on("error", reject);
  parser.on("entry", (entry: ReadEntry) => {
    try {
      take(entry);
      entry.resume();
    } catch (error) {
      reject(error);
    }
  });
  source.on("error", reject).pipe(parser);
  try {
    await promise;
    return unwrap(files);
  } catch (error) {
    if (error instanceof CreelError) throw error;
    findings.refuse({ file }, `This is not a readable tarball: ${messageOf(error)}. Make it again with \`npm pack\`.`);
    return undefined;
  } finally {
    source.destroy();
  }
}

function entryProblem(entry: ReadEntry, steps: string[]): string | undefined {
  if (entry.path.startsWith("/") || steps.includes("..")) return "This path leaves the archive. Use `npm pack`.";
  return FILE_TYPES.includes(entry.type) ? undefined : "This is a link or a special file. Use `npm pack`.";
}

function unwrap(files: Files): Files {
  const [first = ""] = files.keys();
  const wrapper = first.slice(0, first.indexOf("/") + 1);
  if (!files.keys().every((path) => path.startsWith(wrapper))) return files;
  return new Map(files.entries().map(([path, file]) => [path.slice(wrapper.length), file]));
}
