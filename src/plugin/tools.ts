import type { PluginApi, Tool } from "./api.ts";
import { ask, Failure, type Task } from "./controller.ts";

interface Turn {
  api: PluginApi;
  conversation: string | undefined;
  signal: AbortSignal | undefined;
}

interface Definition extends Pick<Tool, "description" | "parameters"> {
  run(args: Record<string, unknown>, turn: Turn): Promise<object>;
}

const text = (description: string) => ({ type: "string", description });
const pool = text("The pool's name, as fleet_status gives it.");
const instance = text('The instance\'s name, or "self" for the one that you run on.');

function schema(required: object, optional: object = {}): object {
  const properties = { ...required, ...optional };
  return { type: "object", additionalProperties: false, properties, required: Object.keys(required) };
}

/** The arguments pass as they are. The controller refuses any that it does not know, such as a misspelt `dryRun`. */
function change(action: string, description: string, required: object, optional: object = {}): Definition {
  return {
    description: `${description} Call it with dryRun first. It returns a task at once, and the result comes later.`,
    parameters: schema(
      { ...required, reason: text("Why, in one sentence. It is kept in the history, and shown to whoever approves.") },
      { ...optional, dryRun: { type: "boolean", description: "Only say what would change." } },
    ),
    async run(args, { api, conversation, signal }) {
      const body = { ...args, action, conversation };
      const reply = await ask<{ task?: Task }>(api, "/tasks", { method: "POST", body, signal });
      if (!reply.task) return { dryRun: true, ...reply };
      const next =
        conversation !== undefined && reply.task.conversation === conversation
          ? "Say what you started, and end your turn. You will be woken here with the result."
          : "The result will not come to this conversation. fleet_task shows it.";
      return { ...reply, next };
    },
  };
}

const TOOLS: Record<string, Definition> = {
  fleet_status: {
    description: "Show the fleet's pools with their bounds and load, its instances, and what you may do to them.",
    parameters: schema({}),
    run: (_, { api, signal }) => ask(api, "/agent/fleet", { signal }),
  },
  fleet_scale: change("scale", "Set how many of a pool's instances are awake.", {
    pool,
    count: { type: "integer", minimum: 0, description: "The total wanted, and not the difference." },
  }),
  fleet_snapshot: change("snapshot", "Take a snapshot of an instance's disk.", { instance }),
  fleet_rollback: change(
    "rollback",
    "Return a pool to an earlier release of its skills and config.",
    { pool },
    { release: text("The release's id. By default, the one before the current.") },
  ),
  fleet_sleep: change("sleep", "Put an instance to sleep. It keeps its memory, and answers nobody.", { instance }),
  fleet_wake: change("wake", "Wake a sleeping instance.", { instance }),
  fleet_task: {
    description: "List your fleet tasks, or show or cancel one.",
    parameters: schema(
      {},
      { id: text("The task's id."), cancel: { type: "boolean", description: "Cancel that task." } },
    ),
    async run({ id, cancel = false }, { api, signal }) {
      if (id === undefined && cancel === false) return ask(api, "/tasks?limit=20", { signal });
      if (typeof id !== "string" || !/^\w+$/.test(id) || typeof cancel !== "boolean") {
        const hint = "Without arguments, fleet_task lists the tasks.";
        throw new Failure("bad_request", "id must be a task's id, and cancel true or false.", hint);
      }
      return cancel
        ? ask(api, `/tasks/${id}/cancel`, { method: "POST", signal })
        : ask(api, `/tasks/${id}`, { signal });
    },
  },
};

export function registerTools(api: PluginApi): void {
  const toolsFor = (conversation: string | undefined) =>
    Object.entries(TOOLS).map(
      ([name, { run, ...described }]): Tool => ({
        name,
        label: name.replace("fleet_", "Fleet "),
        ...described,
        async execute(_, args, signal) {
          const details = await run(args ?? {}, { api, conversation, signal }).catch(asAnswer);
          return { content: [{ type: "text", text: JSON.stringify(details) }], details };
        },
      }),
    );
  api.registerTool(({ senderIsOwner, sessionKey }) => (senderIsOwner === true ? toolsFor(sessionKey) : null), {
    names: Object.keys(TOOLS),
  });
}

/** The model needs a refusal's hint, which a thrown error would lose. */
function asAnswer(error: unknown): object {
  if (!(error instanceof Failure)) throw error;
  return { status: "error", error: { code: error.code, message: error.message, hint: error.hint } };
}
