import { ENV_NAME } from "../names.ts";
import { mapOf, oneKindOf, section } from "./shapes.ts";
import { text, variableName } from "./values.ts";

export const secretSource = oneKindOf(
  [
    section({
      env: text
        .refine(
          (name) => ENV_NAME.test(name.replaceAll("${INSTANCE}", "X")),
          "Not an environment variable name. Write the name alone, with no $, and keep the value in .env.",
        )
        .describe("A variable of the environment or of `.env`. Under `secrets` it may hold `${INSTANCE}`."),
    }),
    section({ file: text.describe("A file that holds the value. Under `secrets` the path may hold `${INSTANCE}`.") }),
    section({
      command: text.describe("A shell command that prints the value. Under `secrets` it may hold `${INSTANCE}`."),
    }),
  ],
  "A secret takes a source, never its value. Put the value in .env and write { env: NAME }, or use file or command.",
);

export const secrets = mapOf(variableName, secretSource, "OPENAI_API_KEY: { env: OPENAI_API_KEY }");
