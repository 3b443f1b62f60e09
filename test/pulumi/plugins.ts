// Stand-ins for two plugins that conda-forge's Pulumi lacks. The engine runs `node plugins.ts KIND … ENGINE_ADDRESS`.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { createRequire } from "node:module";
import { commandProvider } from "./command.ts";

const sdk = createRequire(createRequire(import.meta.url).resolve("@pulumi/pulumi"));
const grpc = sdk("@grpc/grpc-js");
const { Empty } = sdk("google-protobuf/google/protobuf/empty_pb");
const { Struct } = sdk("google-protobuf/google/protobuf/struct_pb");
const { PluginInfo } = sdk("./proto/plugin_pb");

/** As `pulumi-language-nodejs` does, this hands a program and its config to the SDK's own runner. */
function languageHost(engine) {
  const { GetRequiredPluginsResponse, RunResponse } = sdk("./proto/language_pb");
  const methods = {
    getRequiredPlugins: () => new GetRequiredPluginsResponse(),
    async run(request) {
      const flags = {
        engine,
        monitor: request.getMonitorAddress(),
        organization: request.getOrganization(),
        project: request.getProject(),
        stack: request.getStack(),
        pwd: request.getPwd(),
        parallel: request.getParallel(),
        "dry-run": request.getDryrun(),
      };
      const env = {
        ...process.env,
        PULUMI_CONFIG: JSON.stringify(Object.fromEntries(request.getConfigMap().toArray())),
        PULUMI_CONFIG_SECRET_KEYS: JSON.stringify(request.getConfigsecretkeysList()),
      };
      const args = [...Object.entries(flags).map(([name, value]) => `--${name}=${value}`), request.getProgram()];
      const program = spawn(process.execPath, [sdk.resolve("./cmd/run"), ...args], { env, stdio: "inherit" });
      const [code] = await once(program, "exit");
      // With 32, the runner says that it has reported the error itself.
      return new RunResponse().setBail(code === 32).setError([0, 32].includes(code) ? "" : `It exited with ${code}.`);
    },
  };
  return [sdk("./proto/language_grpc_pb").LanguageRuntimeService, methods];
}

function commandPlugin() {
  const messages = sdk("./proto/provider_pb");
  const provider = commandProvider({ cwd: process.cwd(), env: process.env });
  const methods = {
    configure: () => new messages.ConfigureResponse(),
    check: (request) => new messages.CheckResponse().setInputs(request.getNews()),
    // With no verdict, the engine compares the inputs.
    diff: () => new messages.DiffResponse(),
    async create(request) {
      const { id, outputs } = await provider.create(request.getProperties().toJavaScript());
      return new messages.CreateResponse().setId(id).setProperties(Struct.fromJavaScript(outputs));
    },
    read: (request) =>
      new messages.ReadResponse()
        .setId(request.getId())
        .setProperties(request.getProperties())
        .setInputs(request.getInputs()),
    delete: () => new Empty(),
  };
  return [sdk("./proto/provider_grpc_pb").ResourceProviderService, methods];
}

const [service, methods] = { language: languageHost, command: commandPlugin }[process.argv[2]](process.argv.at(-1));
const handlers = Object.entries({ ...methods, getPluginInfo: () => new PluginInfo() }).map(([name, method]) => [
  name,
  ({ request }, reply) => Promise.try(method, request).then((response) => reply(null, response), reply),
]);
const server = new grpc.Server();
server.addService(service, Object.fromEntries(handlers));
server.bindAsync("127.0.0.1:0", grpc.ServerCredentials.createInsecure(), (error, port) => {
  if (error) throw error;
  process.stdout.write(`${port}\n`);
});
