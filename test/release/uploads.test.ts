import { setImmediate } from "node:timers/promises";
import { expect, test } from "vitest";
import { inTurn } from "../../src/host/releases/delta.ts";
import { Spool } from "../../src/support/spool.ts";

test("only a few uploads read at once, and one that ends or is left makes room", async () => {
  const delta = new Spool();
  delta.append(Buffer.alloc(200_000));
  const uploads = Array.from({ length: 11 }, () => inTurn(delta));
  let begun = 0;
  for (const upload of uploads) upload.next().then(() => begun++);
  await setImmediate();
  expect(begun).toBe(8);

  await Array.fromAsync(uploads[0]);
  await uploads[1].return(undefined);
  await setImmediate();
  expect(begun).toBe(10);
  await Promise.all(uploads.map((upload) => upload.return(undefined)));
  expect(begun).toBe(11);
});
