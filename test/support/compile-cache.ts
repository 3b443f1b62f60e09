import { enableCompileCache, flushCompileCache } from "node:module";
import { afterAll } from "vitest";

// Each worker would otherwise strip the types of the whole source again. Vitest kills a worker, so Node never saves by itself.
enableCompileCache();
afterAll(() => flushCompileCache());
