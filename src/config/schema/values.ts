import { isIP } from "node:net";
import { z } from "zod";
import { DAY, HOUR, MINUTE, SECOND } from "../../support/clock.ts";
import { ENV_NAME, NAME, toName } from "../names.ts";
import { lenient, suggestion } from "./shapes.ts";

export const text = z
  .string({ error: "Expected text. Put it in quotes if it holds `: `, brackets or braces." })
  .trim()
  .min(1, { error: "The text is empty. Fill it in, or remove the key.", abort: true });

/** Text that may well look like a number or a boolean. */
export const scalar = z
  .union([z.string({ error: "Expected a single value. Put it in quotes." }), z.number(), z.boolean()])
  .transform(String);

export const name = text.regex(NAME, {
  error: ({ input }) =>
    "A name takes lower-case letters, digits and inner hyphens, since it becomes part of a host name. " +
    `Write ${toName(String(input)) || "one such as support"}.`,
});

export const variableName = z
  .string()
  .regex(ENV_NAME, "Not an environment variable name. Use letters, digits and _, and start with a letter.");

/** A provider's word for a region or plan. */
export const identifier = text
  .toLowerCase()
  .regex(/^[^\s,;]+$/, "Expected one word. Write several as a list, such as [first, second].");

function numeric(schema: z.ZodNumber) {
  // Three digits after a point may be a thousands group, which a person must tell from a fraction.
  const plain = /^\s*[+-]?\d+(\.(\d{1,2}|\d{4,}))?\s*$|^\s*0\.\d+\s*$/;
  return lenient(schema, (value) => (typeof value === "string" && plain.test(value) ? Number(value) : value));
}

export function whole(least: number, most: number, cure = "Write it in digits alone.") {
  const error = `Expected a whole number from ${least} to ${most}. ${cure}`;
  return numeric(z.int({ error, abort: true }).min(least, error).max(most, error));
}

export const port = whole(1, 65_535);

const NOT_AN_AMOUNT = "Expected an amount of 0 or more. Write it as 1200 or 12.50, with no currency or grouping.";
export const amount = numeric(z.number({ error: NOT_AN_AMOUNT }).min(0, NOT_AN_AMOUNT));

const FLAGS = new Map<string, boolean>([
  ...["true", "yes", "on"].map((word) => [word, true] as const),
  ...["false", "no", "off"].map((word) => [word, false] as const),
]);

export const flag = lenient(z.boolean({ error: "Expected a switch. Write true or false." }), (value) =>
  typeof value === "string" ? (FLAGS.get(value.trim().toLowerCase()) ?? value) : value,
);

const UNITS: [RegExp, number][] = [
  [/^(ms|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, SECOND],
  [/^(m|mins?|minutes?)$/, MINUTE],
  [/^(h|hrs?|hours?)$/, HOUR],
  [/^(d|days?)$/, DAY],
];
const NOT_A_DURATION = "Expected a duration with its unit. Write it as 30s, 90m, 2 hours or 1h30m.";

/** In milliseconds. */
export const duration = z
  .string({ error: NOT_A_DURATION })
  .transform((written, context) => {
    const words = written.trim().toLowerCase();
    const parts = [...words.matchAll(/(\d+(?:\.\d+)?)\s*([a-z]+)\s*/gy)];
    const total = parts.reduce(
      (sum, [, size, unit = ""]) => sum + Number(size) * (UNITS.find(([spelling]) => spelling.test(unit))?.[1] ?? NaN),
      0,
    );
    const complete = parts.length > 0 && parts.map(([part]) => part).join("") === words;
    if (!complete || !Number.isFinite(total)) context.addIssue(NOT_A_DURATION);
    return Math.round(total);
  })
  .meta({ title: "duration" });

export const addressRange = text.refine(
  (range) => isIP(range) !== 0 || z.cidrv4().safeParse(range).success || z.cidrv6().safeParse(range).success,
  "Expected an IP address or range. Write it as 203.0.113.7 or 203.0.113.0/24.",
);

const NOT_A_REGISTRY =
  "Expected a registry's address, such as https://npm.example.com/, with no credentials, query or variable. " +
  "Credentials belong in /etc/npmrc on the host.";

/** An npm registry's address, with a slash at its end. */
export const registryUrl = text.transform((written, context) => {
  const url = URL.parse(written);
  // An npmrc reads `;` as the start of a comment, and `${` as a variable.
  if (url && /^https?:\/\/[^\s@?#;$]+$/i.test(written)) return url.href.replace(/\/?$/, "/");
  context.addIssue(NOT_A_REGISTRY);
  return z.NEVER;
});

/** 80 for "80%". NaN unless it is above 0 and up to 100. */
export function percentIn(written: string): number {
  const percent = Number(/^(\d+(?:\.\d+)?)\s*%$/.exec(written.trim())?.[1]);
  return percent > 0 && percent <= 100 ? percent : NaN;
}

const NOT_A_SHARE = "Expected a share above 0% and up to 100%. Write it as 80%.";

/** As a fraction: 0.8 for 80%. */
export const share = z
  .string({ error: NOT_A_SHARE })
  .transform((written, context) => {
    const percent = percentIn(written);
    if (Number.isNaN(percent)) context.addIssue(NOT_A_SHARE);
    return percent / 100;
  })
  .meta({ title: "percentage" });

/** A threshold that can be switched off. */
export function orOff<Threshold extends z.ZodType>(threshold: Threshold) {
  return lenient(z.union([threshold, z.literal("off")]), (value) =>
    flag.safeParse(value).data === false ? "off" : value,
  );
}

/** One of a few words, in any case. */
export function choice<const Words extends readonly [string, ...string[]]>(words: Words, noun: string) {
  const known = z.enum(words, { error: ({ input }) => `Not a choice here. ${suggestion(String(input), words, noun)}` });
  return lenient(known, (value) => (typeof value === "string" ? value.trim().toLowerCase() : value));
}
