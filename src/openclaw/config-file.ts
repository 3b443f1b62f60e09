import { realpath } from "node:fs/promises";
import { dirname, relative, resolve, sep } from "node:path";
import { isObject } from "../support/json.ts";
import { readText } from "../support/text.ts";
import { type Findings, show } from "./findings.ts";
import { type JsonObject, parseJson5, parseObject, valueAt } from "./json.ts";

const INCLUDE = "$include";
/** OpenClaw's limits. */
const DEEPEST = 10;
const MOST_INCLUDED_BYTES = 2 * 2 ** 20;
/** Files that each include the next many times would otherwise take for ever. */
const MOST_INCLUDES = 1000;

/** Reads an OpenClaw config file, with each `$include` replaced as OpenClaw would replace it. */
export async function readConfigFile(root: string, findings: Findings): Promise<JsonObject> {
  let includes = 0;

  /** `chain` holds the files that are being read, the innermost first. */
  async function expand(value: unknown, chain: [string, ...string[]]): Promise<unknown> {
    if (typeof value !== "object" || value === null) return value;
    const entries: [string, unknown][] = [];
    for (const [key, child] of Object.entries(value)) {
      if (key !== INCLUDE) entries.push([key, await expand(child, chain)]);
    }
    if (Array.isArray(value)) return entries.map(([, item]) => item);
    const siblings = Object.fromEntries(entries);
    if (!Object.hasOwn(value, INCLUDE)) return siblings;

    const named = valueAt(value, INCLUDE);
    let included: unknown = {};
    for (const name of Array.isArray(named) ? named : [named]) {
      included = combine(included, (await include(name, chain)) ?? {});
    }
    if (entries.length === 0) return included;
    if (isObject(included)) return combine(included, siblings);
    findings.refuse({ file: chain[0] }, `An ${INCLUDE} with keys beside it must name an object. Remove those keys.`);
    return siblings;
  }

  async function include(name: unknown, chain: [string, ...string[]]): Promise<unknown> {
    const refuse = (text: string) => findings.refuse({ file: chain[0] }, text);
    if (typeof name !== "string") return refuse(`${INCLUDE} must be a path or a list of paths. Write "./more.json5".`);
    if (++includes > MOST_INCLUDES) {
      if (includes === MOST_INCLUDES + 1) refuse(`The config includes over ${MOST_INCLUDES} files. Join some.`);
      return undefined;
    }
    const file = resolve(dirname(chain[0]), name);
    if (chain.includes(file)) return refuse(`${INCLUDE} of ${name} goes round in a circle. Remove it.`);
    if (chain.length > DEEPEST) return refuse(`${INCLUDE} of ${name} is over ${DEEPEST} files deep. Join some.`);
    if (!(await isWithin(dirname(root), file))) {
      const cure = "Move the file into that folder, and name it by a relative path.";
      return refuse(
        `${INCLUDE} of ${name} leaves the folder of ${show({ file: root })}, which OpenClaw forbids. ${cure}`,
      );
    }
    const text = await findings.attempt(() => readText(show({ file }), { limit: MOST_INCLUDED_BYTES }));
    return text === undefined ? undefined : expand(parseJson5(text, file, findings), [file, ...chain]);
  }

  const text = await findings.attempt(() => readText(show({ file: root })));
  const own = text === undefined ? undefined : parseObject(text, root, findings);
  const config = await expand(own ?? {}, [root]);
  if (isObject(config)) return config;
  findings.refuse({ file: root }, `The ${INCLUDE} at the top must name an object. Correct the path.`);
  return {};
}

/** Both as it is written and where its symlinks lead. A missing file is reported when it is read. */
async function isWithin(folder: string, file: string): Promise<boolean> {
  const holds = (outer: string, inner: string) => relative(outer, inner).split(sep)[0] !== "..";
  const real = await realpath(file).catch(() => undefined);
  return holds(folder, file) && (real === undefined || holds(await realpath(folder), real));
}

/** Unlike a list of config files, an include adds to a list instead of replacing it. */
function combine(base: unknown, over: unknown): unknown {
  if (Array.isArray(base) && Array.isArray(over)) return [...base, ...over];
  if (!isObject(base) || !isObject(over)) return over;
  const combined = Object.entries(over).map(([key, value]) => [key, combine(valueAt(base, key), value)]);
  return { ...base, ...Object.fromEntries(combined) };
}
