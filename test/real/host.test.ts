import { afterAll, describe } from "vitest";
import { hostContract } from "../host/contract.ts";
import { sandboxServer } from "../host/fixtures.ts";
import { openTestSandbox } from "../support/sandbox.ts";

const sandbox = await openTestSandbox();
afterAll(sandbox.close);

describe("a sandbox host with real OpenClaw", () => hostContract(() => sandboxServer(sandbox)));
