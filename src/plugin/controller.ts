import { readFile } from "node:fs/promises";
import { request as http, type IncomingMessage } from "node:http";
import { request as https } from "node:https";
import { dirname, join } from "node:path";
import { text } from "node:stream/consumers";
import type { PluginApi } from "./api.ts";

const CONTROLLER_FORMAT = 1;
/** Three of the event stream's heartbeats. */
const SILENCE = 45_000;

/** The controller's refusal, or the reason why it could not be asked. */
export class Failure extends Error {
  readonly code: string;
  readonly hint: string;

  constructor(code: string, message: string, hint: string) {
    super(message);
    this.code = code;
    this.hint = hint;
  }
}

export interface Task {
  id: string;
  summary: string;
  state: string;
  conversation?: string;
  endedAt?: string;
  result?: { message: string; hint?: string };
}

interface Call {
  method?: "POST";
  body?: object;
  headers?: Record<string, string>;
  signal?: AbortSignal | undefined;
}

/** Gives the JSON of the controller's reply, or throws a `Failure`. */
export async function ask<T>(api: PluginApi, path: string, call: Call = {}): Promise<T> {
  const reply = await jsonOf<T>(await open(api, path, call));
  if (reply === undefined) throw notTheController();
  return reply;
}

/** Gives a successful reply before its body is read. */
export async function open(api: PluginApi, path: string, call: Call): Promise<IncomingMessage> {
  const { url, token, unreachable } = await locate(api);
  const { method, body, signal } = call;
  const headers = { ...call.headers, authorization: `Bearer ${token}`, "content-type": "application/json" };
  // Unlike fetch, this follows no redirect and bypasses the gateway's proxy, so the token goes to one place.
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    const address = new URL(`${url.replace(/(\/v1)?\/*$/, "")}/v1${path}`);
    const send = address.protocol === "https:" ? https : http;
    const request = send(address, { method, headers, signal, agent: false, timeout: SILENCE }, resolve);
    request.on("timeout", () => request.destroy(new Error("no answer"))).on("error", reject);
    request.end(body && JSON.stringify(body));
  }).catch((error: NodeJS.ErrnoException) => {
    throw unreachable(error.code ?? error.message);
  });
  if ((response.statusCode ?? 0) < 300) return response;
  const error = (await jsonOf<{ error?: Partial<Failure> }>(response))?.error;
  throw error?.code && error.message ? new Failure(error.code, error.message, error.hint ?? "") : notTheController();
}

interface Address {
  url: string;
  token: string;
  unreachable(why: string): Failure;
}

/** Anew for each call: a controller gives a managed instance another port and token whenever it connects. */
async function locate({ config, pluginConfig }: PluginApi): Promise<Address> {
  const secrets = config.secrets?.providers?.creel?.path;
  if (pluginConfig?.url || !secrets) return configured(pluginConfig);

  const unreachable = () =>
    new Failure(
      "no_controller",
      "No controller is running for this fleet.",
      "An operator starts it with `creel serve`.",
    );
  const found: { format: number; url: string; token: string } | undefined = await readFile(
    join(dirname(secrets), "controller.json"),
    "utf8",
  )
    .then(JSON.parse)
    .catch(() => undefined);
  if (!found) throw unreachable();
  if (found.format > CONTROLLER_FORMAT) {
    throw new Failure("newer_format", "The controller is newer than this plugin.", "An operator runs `creel deploy`.");
  }
  return { ...found, unreachable };
}

function configured({ url, token: given }: PluginApi["pluginConfig"] = {}): Address {
  const token = (typeof given === "string" ? given : process.env.CREEL_CONTROLLER_TOKEN)?.trim();
  if (!url || !token) {
    const hint = "Set url and token under plugins.entries.creel.config. The token may be in CREEL_CONTROLLER_TOKEN.";
    throw new Failure("not_configured", `The Creel plugin has no ${url ? "token" : "controller address"}.`, hint);
  }
  const hint = "Check the plugin's url, and that `creel serve` is running.";
  return { url, token, unreachable: (why) => new Failure("no_controller", `No controller answers (${why}).`, hint) };
}

function jsonOf<T>(response: IncomingMessage): Promise<T | undefined> {
  return text(response)
    .then(JSON.parse)
    .catch(() => undefined);
}

function notTheController(): Failure {
  return new Failure("bad_reply", "The reply was cut short, or is not a controller's.", "Check the url, or try again.");
}
