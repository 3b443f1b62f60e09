import { openApi } from "../openapi.ts";

const check = openApi("HETZNER_OPENAPI");

export const validating = check !== undefined;

export function violations(route, request, reply) {
  // Deleting a load balancer has answered with an action since the document was published.
  const laterChange = route === "DELETE /load_balancers/{id}" && reply.status === 201;
  return check?.(route, request, reply).filter((found) => !(laterChange && found.includes(": reply"))) ?? [];
}
