/** The files of a plugin in the folder `faulty`, which loads and then throws "no luck" when it is to register. */
export const FAULTY_PLUGIN = {
  "faulty/openclaw.plugin.json": JSON.stringify({
    id: "faulty",
    activation: { onStartup: true },
    configSchema: { type: "object" },
  }),
  "faulty/package.json": JSON.stringify({ name: "faulty", type: "module", openclaw: { extensions: ["./index.js"] } }),
  "faulty/index.js": 'export default { id: "faulty", register() { throw new Error("no luck"); } };\n',
};
