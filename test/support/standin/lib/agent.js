import { randomUUID } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { workspaceOf } from "./config.js";
import { skillsStatus } from "./skills.js";
import { load, save } from "./state.js";

/** The real one retries a failing model for minutes. These attempts are made at once, under one run id. */
const ATTEMPTS = 3;
const SESSIONS = "agents/main/sessions.json";

let lockedOutUntil = 0;

/** One turn. A failure with a `status` is the model provider's refusal. */
export async function runTurn({ config, plugins }, { user = randomUUID(), messages }, signal) {
  const run = { runId: `chatcmpl_${randomUUID()}`, sessionKey: `agent:main:openai-user:${user.toLowerCase()}` };
  const context = { ...run, trigger: "user" };
  const startedAt = Date.now();
  const lifecycle = (data) => plugins.emit({ ...run, stream: "lifecycle", data: { startedAt, ...data } });
  try {
    ensureWorkspace(workspaceOf(config.values));
    if (Date.now() < lockedOutUntil) throw new Error("The key is temporarily disabled after a provider refused it.");
    const claimed = await plugins.fire("before_agent_reply", {}, context);
    if (claimed) return { id: run.runId, content: claimed.reply.text };
    const asked = messages.at(-1);
    const history = [...(load(SESSIONS, {})[run.sessionKey] ?? []), asked];
    for (let attempt = 1; ; attempt++) {
      await plugins.fire("before_model_resolve", {}, context);
      await plugins.fire("before_agent_run", {}, context);
      lifecycle({ phase: "start" });
      const { content, error, spent } = await askModel(config.values, history, signal).catch((error) => ({ error }));
      await plugins.fire("model_call_ended", { ...run, outcome: error ? "error" : "completed" }, run);
      await plugins.fire("agent_end", { ...run, success: true, messages: [] }, context);
      if (error?.status === 401) lockedOutUntil = Date.now() + 60_000;
      if (error && (error.status < 500 || attempt === ATTEMPTS || signal.aborted)) throw error;
      if (error) continue;
      await plugins.fire(
        "before_message_write",
        { message: { role: "assistant", timestamp: Date.now(), ...spent } },
        run,
      );
      save("state/usage.json", [...load("state/usage.json", []), { at: Date.now(), ...spent }]);
      const sessions = load(SESSIONS, {});
      sessions[run.sessionKey] = [...(sessions[run.sessionKey] ?? []), asked, { role: "assistant", content }];
      save(SESSIONS, sessions);
      lifecycle({ phase: "end", aborted: false, executionSettled: true });
      return { id: run.runId, content };
    }
  } catch (error) {
    lifecycle({ phase: "error", error: error.message, aborted: signal.aborted, executionSettled: true });
    throw error;
  }
}

/** A workspace that once had content and lost it fails every turn, while the gateway stays ready. */
function ensureWorkspace(folder) {
  if (existsSync(folder) && readdirSync(folder).some((name) => name !== "skills")) return;
  if (load("state/workspace.json", {}).seeded === folder) throw new Error(`WorkspaceVanishedError: ${folder}`);
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, "AGENTS.md"), "# Agent\n");
  save("state/workspace.json", { seeded: folder });
}

async function askModel(config, history, signal) {
  const chosen = config.agents?.defaults?.model;
  const [providerId, ...model] = (chosen?.primary ?? chosen ?? "").split("/");
  const provider = config.models?.providers?.[providerId];
  if (!provider?.baseUrl) throw new Error(`No model provider "${providerId}" is configured.`);
  const skills = skillsStatus(config).filter((skill) => skill.eligible && skill.modelVisible);
  const listed = skills.map(({ name }) => `<skill><name>${name}</name></skill>`).join("\n");
  const system = { role: "system", content: `<available_skills>\n${listed}\n</available_skills>` };
  const reply = await fetch(`${provider.baseUrl.replace(/\/$/, "")}/chat/completions`, {
    method: "POST",
    headers: { authorization: `Bearer ${provider.apiKey}`, "content-type": "application/json" },
    body: JSON.stringify({ model: model.join("/"), stream: true, messages: [system, ...history] }),
    signal,
  });
  const body = await reply.text();
  if (!reply.ok) throw Object.assign(new Error(`${reply.status} ${body}`), { status: reply.status });
  const chunks = [...body.matchAll(/^data: (\{.*)$/gm)].map(([, json]) => JSON.parse(json));
  const content = chunks.map((chunk) => chunk.choices[0]?.delta?.content ?? "").join("");
  if (content === "") throw new Error("The model gave no reply.");
  const { prompt_tokens: input = 0, completion_tokens: output = 0 } =
    chunks.findLast(({ usage }) => usage)?.usage ?? {};
  const prices = provider.models?.find(({ id }) => id === model.join("/"))?.cost ?? {};
  const total = (input * (prices.input ?? 0) + output * (prices.output ?? 0)) / 1e6;
  return {
    content,
    spent: { provider: providerId, model: model.join("/"), usage: { input, output, cost: { total } } },
  };
}
