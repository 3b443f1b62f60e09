import { spawn } from "node:child_process";
import { once } from "node:events";
import { createRequire } from "node:module";
import { promisify } from "node:util";
import { onTestFinished } from "vitest";

const sdk = createRequire(createRequire(import.meta.url).resolve("@pulumi/pulumi"));
const grpc = sdk("@grpc/grpc-js");
const messages = sdk("./proto/provider_pb");
const { Status } = sdk("./proto/status_pb");
const { ResourceProviderClient } = sdk("./proto/provider_grpc_pb");
export const { Struct } = sdk("google-protobuf/google/protobuf/struct_pb");
export const { RegisterResourceResponse, Result } = sdk("./proto/resource_pb");

/** Starts the SDK's own dynamic provider host, as the engine does, and gives its operations over gRPC. */
export async function providerHost({ cwd, env }) {
  const child = spawn(process.execPath, [sdk.resolve("./cmd/dynamic-provider"), "no-engine"], { cwd, env });
  const closed = once(child, "close");
  let said = "";
  child.stderr.on("data", (chunk) => (said += chunk));
  const [port] = await once(child.stdout, "data");
  const address = `127.0.0.1:${String(port).trim()}`;
  const client = new ResourceProviderClient(address, grpc.credentials.createInsecure(), {
    "grpc.enable_http_proxy": 0,
  });
  onTestFinished(async () => {
    client.close();
    child.kill("SIGKILL");
    await closed;
  });

  const call = (method, fields) => {
    const request = new messages[`${method}Request`]();
    for (const [key, value] of Object.entries(fields)) {
      request[`set${key}`](typeof value === "string" ? value : Struct.fromJavaScript(value));
    }
    return promisify(client[method.toLowerCase()].bind(client))(request);
  };
  await call("Configure", { Args: {} });
  return {
    said: () => said,
    async check(Olds, News) {
      const reply = await call("Check", { Olds, News });
      const [failure] = reply.getFailuresList();
      if (failure) throw new Error(failure.getReason());
      return reply.getInputs().toJavaScript();
    },
    async diff(Id, Olds, News) {
      const reply = await call("Diff", { Id, Olds, News });
      const changes = reply.getChanges() === messages.DiffResponse.DiffChanges.DIFF_SOME;
      const step = reply.getReplacesList().length > 0 ? "replace" : changes ? "update" : "same";
      return { step, deleteFirst: reply.getDeletebeforereplace() };
    },
    /** Gives `error` beside the state when the resource was made but is not in order. */
    async create(Properties) {
      try {
        return stateIn(await call("Create", { Properties }));
      } catch (error) {
        const [status] = error.metadata.get("grpc-status-details-bin");
        if (!status) throw error;
        const [detail] = Status.deserializeBinary(status).getDetailsList();
        return { ...stateIn(messages.ErrorResourceInitFailed.deserializeBinary(detail.getValue_asU8())), error };
      }
    },
    update: async (Id, Olds, News) => (await call("Update", { Id, Olds, News })).getProperties().toJavaScript(),
    async read(Id, Properties) {
      const reply = await call("Read", { Id, Properties });
      return { ...stateIn(reply), inputs: reply.getInputs()?.toJavaScript() };
    },
    delete: (Id, Properties) => call("Delete", { Id, Properties }),
  };
}

function stateIn(reply) {
  return { id: reply.getId(), outputs: reply.getProperties().toJavaScript() };
}
