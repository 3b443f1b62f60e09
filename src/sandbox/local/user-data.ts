import { parse } from "yaml";
import { z } from "zod";
import type { FirstBoot } from "../cloud/state.ts";
import { LOOPBACK } from "./ports.ts";
import { quote } from "./shell.ts";

const word = z.union([z.string(), z.number()]).transform(String);
const CloudConfig = z.object({
  ssh_keys: z.object({ ed25519_private: z.string().optional() }).optional(),
  ssh_authorized_keys: z.array(z.string()).default([]),
  runcmd: z.array(z.union([word, z.array(word).transform((words) => words.map(quote).join(" "))])).default([]),
});

interface UserData {
  hostKey: string | undefined;
  authorizedKeys: string[];
  /** Each starts with `#!`. */
  scripts: string[];
}

/** The documents in a MIME message, or the text itself if it is none. */
function documents(text: string): string[] {
  const blank = /\r?\n\r?\n/.exec(text);
  if (!blank || !/^[\w-]+:/.test(text)) return [text];
  const headers = text.slice(0, blank.index);
  const body = text.slice(blank.index + blank[0].length);
  const boundary = /boundary=(?:"([^"]+)"|([^\s;]+))/i.exec(headers);
  if (boundary) {
    const parts = `\n${body}`.split(`\n--${boundary[1] ?? boundary[2]}`).slice(1, -1);
    return parts.flatMap((part) => documents(part.trimStart().replace(/\r$/, "")));
  }
  const decoded = /^content-transfer-encoding:\s*base64/im.test(headers)
    ? Buffer.from(body, "base64").toString()
    : body;
  if (/^content-type:\s*text\/cloud-config/im.test(headers)) return [`#cloud-config\n${decoded}`];
  return documents(decoded);
}

function readConfig(document: string): z.infer<typeof CloudConfig> {
  try {
    return CloudConfig.parse(parse(document, { logLevel: "error" }) ?? {});
  } catch {
    // The parser's message would quote the document, which holds a private key.
    throw new Error("The #cloud-config in user_data is not valid.");
  }
}

/** The part of cloud-init that makes sense without root. */
export function readUserData({ userData, variables, sshKeys }: FirstBoot): UserData {
  const values = new Map(Object.entries(variables));
  if (values.get("SERVER_IP") === "auto") values.set("SERVER_IP", LOOPBACK);
  const parts = documents(userData.replace(/\$\{(\w+)\}/g, (whole, name) => values.get(name) ?? whole));
  const configs = parts.filter((part) => part.startsWith("#cloud-config")).map(readConfig);
  const commands = configs.flatMap(({ runcmd }) => runcmd);
  return {
    hostKey: configs.map(({ ssh_keys }) => ssh_keys?.ed25519_private).findLast(Boolean),
    authorizedKeys: [...sshKeys, ...configs.flatMap((config) => config.ssh_authorized_keys)],
    scripts: [
      ...parts.filter((part) => part.startsWith("#!")),
      ...(commands.length > 0 ? [["#!/bin/sh", ...commands, ""].join("\n")] : []),
    ],
  };
}
