import { createReadStream } from "node:fs";
import type { ReadEntry } from "tar";
import type { Findings } from "../../openclaw/findings.ts";
import { CreelError, messageOf } from "../../support/errors.ts";
import { untar } from "../../support/untar.ts";
import { type Allowance, type Files, nameProblem } from "./files.ts";
import { LeftOut, reasonToLeaveOut } from "./left-out.ts";

const FILE_TYPES = ["File", "OldFile", "ContiguousFile"];

/** Lists the files that an archive gives to a release, without the one folder that `npm pack` wraps around them. */
export async function readTarball(file: string, allowance: Allowance, findings: Findings): Promise<Files | undefined> {
  const leftOut = new LeftOut();

  function keyOf(entry: ReadEntry): string | undefined {
    const steps = entry.path.split("/").filter((step) => step !== "" && step !== ".");
    allowance.spend(file, entry.size);
    if (entry.type === "Directory") return undefined;
    for (const [index, step] of steps.entries()) {
      const reason = reasonToLeaveOut(step);
      if (reason) return void leftOut.add(steps.slice(0, index + 1).join("/"), reason);
    }
    const problem = nameProblem(entry.path) ?? entryProblem(entry, steps);
    if (problem) return void findings.refuse({ file: `${file}: ${entry.path}` }, problem);
    return steps.join("/").normalize();
  }

  try {
    const entries = await untar(createReadStream(file), keyOf);
    leftOut.report(file, findings);
    return unwrap(new Map(entries.entries().map(([path, entry]) => [path, { ...entry, origin: `${file}: ${path}` }])));
  } catch (error) {
    if (error instanceof CreelError) throw error;
    findings.refuse({ file }, `This is not a readable tarball: ${messageOf(error)}. Make it again with \`npm pack\`.`);
    return undefined;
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
