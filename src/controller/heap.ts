import { setFlagsFromString } from "node:v8";

/** On a large machine V8 lets garbage pile up to many times the live heap. A process that runs for months should not. */
export function collectEarly(): void {
  setFlagsFromString("--semi-space-growth-factor=1");
  setFlagsFromString("--heap-growing-percent=20");
}
