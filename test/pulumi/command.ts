import { execFile } from "node:child_process";
import { isDeepStrictEqual, promisify } from "node:util";

/** The plugin of @pulumi/command is a binary, so this runs a local.Command the way that it does. */
export function commandProvider({ cwd, env }) {
  const run = async (inputs) => {
    const options = { cwd, env: { ...env, ...inputs.environment } };
    const { stdout } = await promisify(execFile)("/bin/sh", ["-c", inputs.create], options);
    return { ...inputs, stdout };
  };
  return {
    check: async (_, news) => news,
    diff: async (_, { stdout: _stdout, ...olds }, news) => ({
      step: isDeepStrictEqual(olds, news) ? "same" : "update",
    }),
    create: async (inputs) => ({ id: "command", outputs: await run(inputs) }),
    update: (_id, _olds, news) => run(news),
    read: async (id, outputs) => ({ id, outputs }),
    delete: async () => {},
  };
}
