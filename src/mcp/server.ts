import type { Readable, Writable } from "node:stream";
import { finished } from "node:stream/promises";
import {
  type CallToolResult,
  CLIENT_CAPABILITIES_META_KEY,
  McpServer,
  type ServerContext,
} from "@modelcontextprotocol/server";
import { StdioServerTransport, serveStdio } from "@modelcontextprotocol/server/stdio";
import { actorFrom, openWorld, type Source } from "../context/open-world.ts";
import { operate, type ProgressEvent } from "../context/operation.ts";
import { agreed } from "../plan/step.ts";
import { explained } from "../support/errors.ts";
import { isObject } from "../support/json.ts";
import { packageVersion } from "../support/package.ts";
import { redactedJson } from "../support/secret.ts";
import { askingUser, Question } from "./consent.ts";
import { CHANGING, READING, type Tool } from "./tools.ts";

export interface McpOptions {
  /** Called for each tool call, since the assistant may have edited the files. */
  load(): Promise<Source>;
  allowChanges: boolean;
  /** Whether the user has agreed beforehand to whatever spends money or destroys data. */
  yes: boolean;
  stdin: Readable;
  stdout: Writable;
  signal: AbortSignal;
}

/** Serves until the client leaves or the signal aborts. Calls under way are then stopped as by Ctrl-C, and waited for. */
export async function serveMcp(options: McpOptions): Promise<void> {
  const { stdin, stdout, signal } = options;
  const closing = new AbortController();
  const calls = new Set<Promise<unknown>>();
  const open = () => {
    const server = new McpServer({ name: "creel", version: packageVersion() });
    for (const [name, tool] of Object.entries({ ...READING, ...(options.allowChanges && CHANGING) })) {
      const annotations = { readOnlyHint: name in READING };
      server.registerTool(
        name,
        { description: tool.description, inputSchema: tool.input, annotations },
        (args, context) => {
          const stop = AbortSignal.any([closing.signal, context.mcpReq.signal]);
          const calling = call({ name, tool, args, context, server, signal: stop }, options).finally(() =>
            calls.delete(calling),
          );
          calls.add(calling);
          return calling;
        },
      );
    }
    return server;
  };
  const connection = serveStdio(open, { transport: new StdioServerTransport(stdin, stdout) });
  await finished(stdin, { signal, writable: false }).catch(() => {});
  closing.abort();
  await Promise.allSettled(calls);
  await connection.close();
}

interface Call {
  name: string;
  tool: Tool;
  args: Record<string, unknown>;
  context: ServerContext;
  server: McpServer;
  signal: AbortSignal;
}

async function call({ name, tool, args, context, server, signal }: Call, { load, yes }: McpOptions) {
  const consent = yes
    ? agreed
    : askingUser({ canAsk: canAsk(server, context), answers: context.mcpReq.inputResponses });
  try {
    const source = await load();
    const request = {
      actor: `${actorFrom(source.env)} via mcp`,
      purpose: name,
      signal,
      onProgress: progressTo(context),
    };
    await using world = await openWorld(source, request);
    return resultOf(await operate(world, request, (op) => tool.run(op, args, consent)));
  } catch (error) {
    if (error instanceof Question) return error.result;
    const failure = explained(error, signal, `Run \`creel ${name} --debug\` to see where.`);
    const { code, message, hint } = failure;
    const evidence = "summary" in failure ? { rollout: failure.summary } : {};
    return { ...resultOf({ error: { code, message, hint }, ...evidence }), isError: true };
  }
}

function resultOf(document: object): CallToolResult {
  const text = redactedJson(document);
  return { content: [{ type: "text", text }], structuredContent: JSON.parse(text) };
}

/** Newer clients declare their capabilities with each request, and older ones once. */
function canAsk({ server }: McpServer, { mcpReq }: ServerContext): boolean {
  const envelope: Record<string, unknown> = mcpReq.envelope ?? {};
  const capabilities = envelope[CLIENT_CAPABILITIES_META_KEY] ?? server.getClientCapabilities();
  return isObject(capabilities) && capabilities.elicitation !== undefined;
}

function progressTo({ mcpReq }: ServerContext): (event: ProgressEvent) => void {
  const progressToken = mcpReq._meta?.progressToken;
  let progress = 0;
  return ({ target, text }) => {
    if (progressToken === undefined) return;
    const params = { progressToken, progress: ++progress, message: `${target}: ${text}` };
    mcpReq.notify({ method: "notifications/progress", params }).catch(() => {});
  };
}
