import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { lifecycle } from "../../src/pulumi/provider/lifecycle.ts";
import { server } from "../../src/pulumi/provider/servers.ts";
import { tempDir } from "../support/temp.ts";

vi.mock("../../src/pulumi/provider/view.ts", () => ({ look: async () => undefined }));

test.each([
  ["the same machine under another name", 2201, 0],
  ["another machine", 2202, 1],
])("when a listed host gives way to %s, on port %i, its gateway is retired %i times", async (_, port, times) => {
  const remove = vi.fn();
  const provider = lifecycle("Server", { ...server, apply: async () => {}, read: () => ({ outputs: {} }), remove });
  const create = (name, port) => {
    const pools = { office: { hosts: [{ name, address: "127.0.0.1", port }] } };
    const settings = { name: "acme", provider: { type: "ssh", sshConfig: false }, pools };
    const file = join(tempDir(), "fleet.yaml");
    return provider.create({
      instance: name,
      definition: { format: 1, file, finalSnapshot: true, poolOrder: [], settings },
    });
  };
  const old = await create("desk", 2201);
  await create("sales", port);
  await provider.delete(old.id, old.outs);
  expect(remove).toHaveBeenCalledTimes(times);
});
