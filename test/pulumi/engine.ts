import { runtime } from "@pulumi/pulumi";
import { commandProvider } from "./command.ts";
import { providerHost, RegisterResourceResponse, Result, Struct } from "./host.ts";
import { install, ROOT } from "./project.ts";

const isSecret = (value) => value?.[runtime.specialSigKey] === runtime.specialSecretSig;
const hasSecret = (value) => JSON.stringify(value).includes(runtime.specialSecretSig);
const revealed = (value) => JSON.parse(JSON.stringify(value), (_, inner) => (isSecret(inner) ? inner.value : inner));

/**
 * Stands in for the `pulumi` binary. A program runs under the SDK's mocks, and each resource goes to the real provider
 * host. `state` is by "Type name". A run gives `steps`, without those that stay the same, and the program's `outputs`.
 */
export async function pulumiStack({ dir: cwd, env }, state = new Map()) {
  install(cwd);
  const host = await providerHost({ cwd, env });
  const providerOf = (key) => (key.startsWith("Command ") ? commandProvider({ cwd, env }) : host);

  async function step(key, given, { preview, steps, doomed }) {
    const [provider, old] = [providerOf(key), state.get(key)];
    const inputs = await provider.check(old?.inputs ?? {}, given);
    const diff = old ? await provider.diff(old.id, old.outputs, inputs) : { step: "create" };
    if (diff.step !== "same") steps[key] = { step: diff.step, before: old?.inputs, after: inputs };
    if (preview) return diff.step === "same" ? old : { id: diff.step === "update" ? old.id : "", outputs: inputs };
    if (diff.step === "same") return { ...old, inputs };
    if (diff.step === "update")
      return { id: old.id, inputs, outputs: await provider.update(old.id, old.outputs, inputs) };
    if (diff.deleteFirst) await provider.delete(old.id, old.outputs);
    else if (old) doomed.push([key, old]);
    return { inputs, ...(await provider.create(inputs)) };
  }

  /** Dependants go first, and the rest side by side. */
  async function remove(doomed) {
    while (doomed.length > 0) {
      const free = doomed.filter(([, { urn }]) => !doomed.some(([, { dependencies }]) => dependencies.includes(urn)));
      await Promise.all(free.map(([key, { id, outputs }]) => providerOf(key).delete(id, outputs)));
      for (const [key, resource] of free) if (state.get(key) === resource) state.delete(key);
      doomed = doomed.filter((entry) => !free.includes(entry));
    }
  }

  async function run(program, preview, config = {}) {
    const update = { preview, steps: {}, doomed: [] };
    const [seen, errors] = [new Set(), []];
    await runtime.setMocks({ newResource: () => ({ state: {} }), call: () => ({}) }, "agents", "dev", preview);
    runtime.setAllConfig(config);
    const monitor = runtime.getMonitor();
    const mocked = monitor.registerResource.bind(monitor);
    // The mocks' own callback sees neither unknown values, nor dependencies, nor which outputs are secret.
    monitor.registerResource = async (request, reply) => {
      if (!request.getCustom()) return mocked(request, reply);
      const key = `${request.getType().split(":").at(-1)} ${request.getName()}`;
      const urn = monitor.newUrn(request.getParent(), request.getType(), request.getName());
      const response = new RegisterResourceResponse().setUrn(urn).setObject(new Struct());
      const given = request.getObject().toJavaScript();
      const secrets = [
        ...request.getAdditionalsecretoutputsList(),
        ...Object.keys(given).filter((name) => hasSecret(given[name])),
      ];
      seen.add(key);
      if (errors.length > 0) return reply(null, response.setResult(Result.SKIP));
      try {
        const { error, ...resource } = await step(key, revealed(given), update);
        if (!preview) state.set(key, { ...resource, urn, secrets, dependencies: request.getDependenciesList() });
        if (error) throw error;
        const marked = Object.entries(resource.outputs).map(([name, value]) => [
          name,
          secrets.includes(name) ? { [runtime.specialSigKey]: runtime.specialSecretSig, value } : value,
        ]);
        response.setId(resource.id).setObject(Struct.fromJavaScript(Object.fromEntries(marked)));
      } catch (error) {
        errors.push(new Error(`${key}: ${error.details ?? error.message}`));
        response.setResult(Result.FAIL);
      }
      reply(null, response);
    };

    process.chdir(cwd);
    let outputs = {};
    try {
      await runtime.runInPulumiStack(async () => {
        outputs = await Promise.try(program).catch((error) => void errors.push(error));
        return outputs;
      });
      await runtime.waitForRPCs();
      await Promise.all(Object.values(outputs ?? {}).map((output) => output.isKnown));
    } finally {
      process.chdir(ROOT);
    }
    if (errors.length > 0) throw errors[0];
    const dropped = [...state].filter(([key]) => !seen.has(key));
    for (const [key] of dropped) update.steps[key] = { step: "delete" };
    if (!preview) await remove([...update.doomed, ...dropped]);
    const steps = Object.fromEntries(Object.entries(update.steps).map(([key, { step }]) => [key, step]));
    return { steps, details: update.steps, outputs };
  }

  return {
    state,
    said: host.said,
    preview: (program, config) => run(program, true, config),
    up: (program, config) => run(program, false, config),
    destroy: () => remove([...state]),
    async refresh() {
      const read = async ([key, old]) => {
        const { id, outputs, inputs = old.inputs } = await providerOf(key).read(old.id, old.outputs);
        if (id) state.set(key, { ...old, outputs, inputs });
        else state.delete(key);
      };
      await Promise.all([...state].map(read));
    },
  };
}
