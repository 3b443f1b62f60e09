import { z } from "zod";
import { oneOrList, section } from "./shapes.ts";
import { identifier, text } from "./values.ts";

const NOT_A_BUCKET =
  "Expected a bucket and an optional folder, as s3://acme-backups/creel, in letters, digits, dots, hyphens and _. " +
  "The service's address belongs under endpoint.";

const bucketUrl = text.transform((written, context) => {
  const [, name, path = ""] = /^s3:\/\/([a-z0-9][\w.-]{1,62})(\/[\w./-]*)?$/i.exec(written) ?? [];
  const folders = path.split("/").filter(Boolean);
  if (name && !folders.some((folder) => /^\.+$/.test(folder))) return { name, folders };
  context.addIssue(NOT_A_BUCKET);
  return z.NEVER;
});

// It never repeats what was written, which may hold a password.
const endpoint = text.transform((written, context) => {
  const url = /^https?:\/\/[^\s@?#]+$/i.test(written) && URL.parse(written);
  if (url) return url.origin + url.pathname.replace(/\/+$/, "");
  context.addIssue("Expected the service's address, with no credentials or query. Write it as https://s3.example.com.");
  return z.NEVER;
});

const BECH32 = "qpzry9x8gf2tvdw0s3jn54khce6mua7l";
const GENERATORS = [0x3b6a57b2, 0x26508e6d, 0x1ea119fa, 0x3d4233dd, 0x2a1462b3];

/** The checksum at the end of an age key. The age library would cost every command its time to load. */
function hasValidChecksum(prefix: string, data: string): boolean {
  const codes = [...prefix].map((char) => char.charCodeAt(0));
  const values = [...codes.map((code) => code >> 5), 0, ...codes.map((code) => code & 31)];
  const step = (sum: number, value: number) =>
    GENERATORS.reduce(
      (next, each, bit) => ((sum >> (25 + bit)) & 1 ? next ^ each : next),
      ((sum & 0x1ffffff) << 5) ^ value,
    );
  return [...values, ...[...data].map((char) => BECH32.indexOf(char))].reduce(step, 1) === 1;
}

function recipientFault(written: string): string | undefined {
  if (/AGE-SECRET-KEY/i.test(written))
    return "This is a secret key, which must stay out of this file. Write its public half, from `age-keygen -y`.";
  const [, prefix, data] = /^(age(?=1.{58}$)|age1pq)1([02-9ac-hj-np-z]+)$/.exec(written) ?? [];
  if (prefix && data && hasValidChecksum(prefix, data)) return undefined;
  return written.startsWith("age1")
    ? "This age key is mistyped, cut off or of a plugin, which Creel cannot use. Copy it again from `age-keygen -y`."
    : "Expected a public age key, which starts with age1. Make one with `age-keygen`.";
}

const recipient = text.superRefine((written, context) => {
  const fault = recipientFault(written);
  if (fault) context.addIssue(fault);
});

export const backups = section({
  dir: text.describe("The folder for backups. Default: `.creel/backups`."),
  url: bucketUrl.describe("A bucket in S3-compatible storage, in place of a folder: `s3://BUCKET/PREFIX`."),
  endpoint: endpoint.describe("The address of that storage. Default: Amazon S3."),
  region: identifier
    .regex(/^[a-z0-9][\w-]*$/, "Not a region. Write it as eu-central-1.")
    .describe("The bucket's region, where the service needs one. Default: us-east-1."),
  recipients: oneOrList(recipient).describe("Further public age keys that can read a backup."),
}).partial();
