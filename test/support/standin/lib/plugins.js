import { readFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";

const NEED_GRANT = ["before_agent_reply", "before_model_resolve", "before_agent_run", "agent_end"];

export async function loadPlugins(config) {
  const { plugins = {} } = config;
  const [hooks, routes, subscriptions] = [[], [], []];
  const health = { loaded: [], errors: [] };
  for (const folder of plugins.enabled === false ? [] : (plugins.load?.paths ?? [])) {
    let id = folder;
    try {
      const read = (name) => JSON.parse(readFileSync(join(folder, name), "utf8"));
      id = read("openclaw.plugin.json").id;
      const entry = plugins.entries?.[id] ?? {};
      const allowed = !plugins.allow?.length || plugins.allow.includes(id);
      if (!allowed || plugins.deny?.includes(id) || entry.enabled === false) continue;

      // Like the real one, this evaluates a plugin twice, and takes its routes and its hooks from different copies.
      for (const registrationMode of ["full", "discovery"]) {
        const full = registrationMode === "full";
        const file = pathToFileURL(join(folder, read("package.json").openclaw.extensions[0]));
        const { default: plugin } = await import(`${file}?${registrationMode}`);
        const granted = (name) => !NEED_GRANT.includes(name) || entry.hooks?.allowConversationAccess;
        (plugin.register ?? plugin)({
          id,
          registrationMode,
          config,
          pluginConfig: entry.config,
          logger: console,
          on: (name, handler) => !full && granted(name) && hooks.push({ name, handler }),
          agent: { events: { registerAgentEventSubscription: (listener) => full && subscriptions.push(listener) } },
          registerHttpRoute: (route) => full && routes.push(route),
          registerTool() {},
          registerCommand() {},
          registerService() {},
        });
      }
      health.loaded.push(id);
      console.log(`[plugins] loaded ${id}`);
    } catch (error) {
      health.errors.push({ id, origin: "config", error: String(error) });
      console.log(`[plugins] ${folder} failed to load: ${error.message}`);
    }
  }

  /** Gives the answer of the first handler that has `handled` the event. */
  const fire = async (name, event, context) => {
    for (const hook of hooks.filter((each) => each.name === name)) {
      const answer = await hook.handler(event, context);
      if (answer?.handled) return answer;
    }
  };
  return {
    health,
    fire,
    route: (path) =>
      routes.find((route) => (route.match === "prefix" ? path.startsWith(route.path) : path === route.path)),
    emit(event) {
      for (const { streams, handle } of subscriptions) if (streams?.includes(event.stream) ?? true) handle(event);
    },
  };
}
