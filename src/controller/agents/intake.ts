import { randomBytes } from "node:crypto";
import { type ChangeView, viewChanges } from "../../observe/views.ts";
import { decideRate } from "../../policy/access.ts";
import { CreelError, Exit, hasCode } from "../../support/errors.ts";
import type { Controller } from "../controller.ts";
import { HttpError } from "../http/errors.ts";
import { checked } from "../http/input.ts";
import { viewOf } from "../http/reads.ts";
import { Audit } from "./audit.ts";
import { mayDo, needsApproval, refusalError } from "./grants.ts";
import { previewOrder } from "./guardrails.ts";
import { orderOf, pinned } from "./orders.ts";
import { type Asker, requestSchema, resultOf, summaryOf, type Task, type TaskRequest, targetOf } from "./task.ts";
import type { Tasks } from "./tasks.ts";

type Admission = { task: Task } | { rehearsal: { changes: ChangeView[]; needsApproval: boolean } };

/** Turns requests into tasks, or refuses them. Either way the history learns of it. */
export class Intake {
  readonly #controller: Controller;
  readonly #tasks: Tasks;
  readonly #audit: Audit;
  readonly #recent = new Map<string, number[]>();

  constructor(controller: Controller, tasks: Tasks) {
    this.#controller = controller;
    this.#tasks = tasks;
    this.#audit = new Audit(controller.world);
  }

  async take(asker: Asker, body: () => Promise<unknown>): Promise<Admission> {
    let request: TaskRequest | undefined;
    try {
      this.#pace(asker);
      request = checked(requestSchema, await body());
      return await this.#admit(asker, request);
    } catch (error) {
      const about = request ? entryOf(asker, request, request.reason) : { target: asker.name, reason: "a task" };
      throw await this.refuse(asker, about, error);
    }
  }

  /** Records a refusal, and gives the error to reply with. */
  async refuse(asker: Asker, about: { target: string; reason: string }, error: unknown): Promise<unknown> {
    const detail = resultOf(error).message;
    await this.#audit.recordFruitless({ ...about, actor: asker.name, outcome: "refused", detail });
    if (!(error instanceof CreelError)) return error;
    const silent = asker.kind === "operator" || error.code === "not_granted";
    const hint = [error.hint, ...(silent ? [] : mayDo(this.#controller.world.config, asker))].join(" ");
    return withStatus(error, hint);
  }

  #pace({ kind, name }: Asker): void {
    if (kind === "operator") return;
    const { config, clock } = this.#controller.world;
    const decision = decideRate(config.access, this.#recent.get(name) ?? [], clock.now());
    this.#recent.set(name, decision.recent);
    if (decision.action === "refuse") throw refusalError(decision);
  }

  async #admit(asker: Asker, request: TaskRequest): Promise<Admission> {
    const { world, signal } = this.#controller;
    const { reason, conversation, dryRun } = request;
    const seen = viewOf(this.#controller).observation;
    const asked = orderOf(world.config, seen, asker, request);
    const waits = needsApproval(world.config, asker, asked);
    const gist = summaryOf(asked);
    const note = (detail: string) =>
      this.#audit.recordFruitless({ ...entryOf(asker, asked, reason), outcome: "held", detail });

    // Before the guardrails, whose cooldown the twin itself may have started.
    const twin = dryRun ? undefined : await this.#tasks.twinOf({ asker, gist });
    if (twin) return note(`repeats task ${twin.id}`).then(() => ({ task: twin }));

    const { order, observation } = await pinned(world, seen, asked, signal);
    const preview = await previewOrder(world, observation, { asker, order, reason }, signal);
    if (dryRun) {
      await note("a dry run");
      // The bill is the whole fleet's, which an agent has no grant to read.
      return { rehearsal: viewChanges({ changes: preview.changes, needsApproval: waits }) };
    }

    const id = randomBytes(4).toString("hex");
    const createdAt = world.clock.now();
    const start = waits
      ? ({ state: "waiting-for-approval", expiresAt: createdAt + world.config.access.approvalTimeout } as const)
      : ({ state: "running" } as const);
    const task = await this.#tasks.add({ id, asker, order, gist, reason, conversation, createdAt, ...start });
    if (task.id !== id) await note(`repeats task ${task.id}`);
    else if (preview.changes.length === 0) await note(`task ${id} has nothing to change`);
    else {
      const detail = `task ${id} ${waits ? "waits for approval" : "is granted"}`;
      await this.#audit.record({ ...entryOf(asker, order, reason), outcome: waits ? "held" : "done", detail });
    }
    return { task };
  }
}

function entryOf({ name }: Asker, order: Task["order"] | TaskRequest, reason: string) {
  return { actor: name, target: targetOf(order), reason: `${summaryOf(order)}: ${reason}` };
}

export function withStatus(error: CreelError, hint = error.hint): HttpError {
  return new HttpError(
    statusOf(error),
    error.code,
    error.message,
    hint,
    error instanceof HttpError ? error.headers : {},
  );
}

function statusOf(error: CreelError): HttpError["status"] {
  if (error instanceof HttpError) return error.status;
  if (error.code.startsWith("unknown_")) return 404;
  if (hasCode(error, "bad_request", "ambiguous_instance", "ambiguous_release")) return 400;
  return error.exitCode === Exit.usage || hasCode(error, "not_running", "host_unreachable") ? 409 : 502;
}
