import { type Context, Hono } from "hono";
import { streamSSE } from "hono/streaming";
import { z } from "zod";
import type { Principal } from "../../policy/access.ts";
import { CreelError, messageOf } from "../../support/errors.ts";
import type { Controller } from "../controller.ts";
import { type Authenticated, allow, unauthorised } from "../http/auth.ts";
import { HttpError } from "../http/errors.ts";
import { checked, readJson } from "../http/input.ts";
import { viewOf } from "../http/reads.ts";
import { Events } from "./events.ts";
import { Intake, withStatus } from "./intake.ts";
import { outlookOf } from "./outlook.ts";
import { type Asker, isFrom, type Task, viewTask } from "./task.ts";
import { Tasks } from "./tasks.ts";
import { pass, type Verdict } from "./verdicts.ts";

/** `instance` is set for a request that came through that instance's reverse forward. */
export type AgentEnv = Authenticated & { Bindings: { instance?: string } };
type Call = Context<AgentEnv>;

const listQuery = z.strictObject({ limit: z.coerce.number().int().min(1).max(1000).default(50) });
const resumption = z.object({
  "last-event-id": z
    .string()
    .regex(/^\d{1,15}$/, "Expected the id of an event")
    .transform(Number)
    .optional(),
});

/** Tasks, events and an agent's view of the fleet. They go under /v1, behind `authenticate`. */
export function agentRoutes(controller: Controller) {
  const tasks = new Tasks(controller.world);
  const intake = new Intake(controller, tasks);
  const events = new Events(tasks, controller.signal);

  function agentOf(c: Call): Principal {
    const { name, managed } = c.var.caller;
    if (!managed) return { kind: "token", name };
    // So a token that leaks, or comes along on another instance's snapshot, opens nothing.
    if (c.env?.instance !== name) throw unauthorised("An instance's token works only from its own host.");
    const instance = viewOf(controller).observation.instances.find((candidate) => candidate.name === name);
    if (!instance) throw unauthorised(`${name} is no longer part of the fleet.`);
    return { kind: "instance", name, pool: instance.pool };
  }

  function askerOf(c: Call): Asker {
    const { name, scope } = c.var.caller;
    return scope === "agent" ? agentOf(c) : { kind: "operator", name };
  }

  function visibleTo(c: Call): (task: Task) => boolean {
    const asker = askerOf(c);
    return (task) => asker.kind === "operator" || isFrom(task, asker);
  }

  /** Unlike `allow`, it is called where a refusal gets recorded. */
  function assertMayAct(c: Call, verb: Verdict | "request"): void {
    const { name, scope } = c.var.caller;
    if (scope === "read" || (scope === "agent" && (verb === "approve" || verb === "deny"))) {
      const message = `The token ${name} has the scope ${scope}, which may not ${verb} a task.`;
      throw new HttpError(403, "forbidden", message, "Ask an operator.");
    }
  }

  const judge = (verdict: Verdict) => async (c: Call) => {
    const asker = askerOf(c);
    const id = c.req.param("id") ?? "";
    try {
      assertMayAct(c, verdict);
      await tasks.get(id, visibleTo(c));
      return c.json({ task: viewTask(await pass(tasks, verdict, id, asker.name)) });
    } catch (error) {
      throw await intake.refuse(asker, { target: asker.name, reason: `${verdict} task ${id.slice(0, 40)}` }, error);
    }
  };

  return new Hono<AgentEnv>()
    .get("/agent/fleet", allow("agent"), (c) =>
      c.json(outlookOf(controller.world.config, viewOf(controller), agentOf(c))),
    )
    .post("/tasks/*", async (_, next) => {
      // It shares its store with the real controller, which would carry the task out.
      if (controller.dryRun)
        throw new HttpError(
          409,
          "dry_run",
          "This controller is a dry run.",
          "Ask a controller that runs without --dry-run.",
        );
      await next();
    })
    .post("/tasks", async (c) => {
      const admission = await intake.take(askerOf(c), () => {
        assertMayAct(c, "request");
        return readJson(c);
      });
      return "task" in admission ? c.json({ task: viewTask(admission.task) }, 202) : c.json(admission.rehearsal);
    })
    .get("/tasks", async (c) => {
      const { limit } = checked(listQuery, c.req.query());
      const shown = (await tasks.list()).filter(visibleTo(c)).filter(({ end }, place) => !end || place < limit);
      return c.json({ tasks: shown.map(viewTask) });
    })
    .get("/tasks/:id", async (c) => {
      const task = await tasks.get(c.req.param("id"), visibleTo(c)).catch((error: unknown) => {
        throw error instanceof CreelError ? withStatus(error) : error;
      });
      return c.json({ task: viewTask(task) });
    })
    .post("/tasks/:id/approve", judge("approve"))
    .post("/tasks/:id/deny", judge("deny"))
    .post("/tasks/:id/cancel", judge("cancel"))
    .get("/events", (c) => {
      const { "last-event-id": after } = checked(resumption, {
        "last-event-id": c.req.header("last-event-id") || undefined,
      });
      const subscriber = {
        name: c.var.caller.name,
        after,
        visible: visibleTo(c),
        stillAuthorised: c.var.stillAuthorised,
      };
      return streamSSE(c, async (out) => {
        // Hono answers HEAD with this route and drops the stream unread.
        if (c.req.raw.method === "HEAD") return;
        await events.stream(out, subscriber).catch((error: unknown) => {
          if (!controller.signal.aborted) controller.log.warn(`An event stream ended: ${messageOf(error)}`);
        });
      });
    });
}
