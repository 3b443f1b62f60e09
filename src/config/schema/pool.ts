import { z } from "zod";
import { LABEL_VALUE } from "../../support/labels.ts";
import { MOST_INSTANCES } from "../names.ts";
import { host } from "./host.ts";
import { frontDoor } from "./listener.ts";
import { modelBudget } from "./model-budget.ts";
import { releaseKeys } from "./release.ts";
import { autoscale, idle, remedies } from "./scaling.ts";
import { listOf, mapOf, oneOrMore, section } from "./shapes.ts";
import { addressRange, flag, identifier, name, scalar, text, variableName, whole } from "./values.ts";

export const loadBalancer = section({
  name: text
    .regex(LABEL_VALUE, "Not a load balancer name. Use up to 63 letters, digits and hyphens.")
    .describe("The load balancer's name at the provider. Two pools cannot share one."),
  certificate: text.optional().describe("The provider's name for a TLS certificate."),
  allowPlainHttp: flag
    .default(false)
    .describe("Consent to gateway tokens crossing the internet unencrypted. Default: false."),
  trustedProxies: listOf(addressRange)
    .default([])
    .describe("The addresses of a load balancer that Creel did not create, and so cannot look up."),
});

const userData = z.union([
  text.transform((file) => ({ file, variables: {} })),
  section({
    file: text.describe("A user-data file."),
    variables: mapOf(variableName, scalar, "TEAM: support").default({}).describe("Values for `${NAME}` in the file."),
  }),
]);

export const pool = section({
  instances: z
    .union([whole(0, MOST_INSTANCES, "Write a count, or names as [sales, finance]."), z.array(name)])
    .optional()
    .describe("How many instances the pool has, or a list of their names. Default: 1."),
  hosts: listOf(host).optional().describe("With the ssh provider: the machines, one for each instance."),
  region: oneOrMore(identifier)
    .optional()
    .describe("One region, or fallbacks that are tried in order. Default: the provider's."),
  plan: oneOrMore(identifier)
    .optional()
    .describe("One server size, or fallbacks that are tried in order. Default: the provider's."),
  image: text.optional().describe("The image that new servers start from. Default: the provider's."),
  loadBalancer: loadBalancer.optional().describe("The load balancer that the pool's instances join."),
  userData: userData
    .optional()
    .describe("Your own user-data for new servers: a path, or a file with variables. It must hold no secret."),
  setup: listOf(text)
    .nullish()
    .describe("Commands that run once on each host after Creel has set it up, and again when they change."),
  autoscale: autoscale.optional().describe("Lets the controller grow and shrink the pool with its load."),
  idle: idle.optional().describe("Lets the controller put idle instances to sleep."),
  frontDoor: frontDoor.optional().describe("A listener that holds a request while it wakes an instance to answer."),
  remedies: remedies.nullish().describe("What the controller does about a failing instance of this pool."),
  modelBudget: modelBudget.nullish().describe("What each instance of this pool may spend on models."),
  ...releaseKeys,
});
