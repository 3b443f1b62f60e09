import type { Readable } from "node:stream";

/** Server-sent events as the controller writes them: one line a field. One that was cut short is not given. */
export async function* eventsOf(stream: Readable): AsyncGenerator<Partial<Record<"event" | "id" | "data", string>>> {
  let rest = "";
  for await (const chunk of stream.setEncoding("utf8")) {
    const blocks = `${rest}${chunk}`.split("\n\n");
    rest = blocks.pop() ?? "";
    for (const block of blocks) {
      yield Object.fromEntries(block.split("\n").map((line) => /^(\w*): ?(.*)$/s.exec(line)?.slice(1) ?? []));
    }
  }
}
