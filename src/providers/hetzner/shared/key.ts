import type { SharedSpec } from "../../provider.ts";
import { identifyKey, type Step } from "../../shared-steps.ts";
import { createNamed, type Project } from "../project.ts";
import type { Wire } from "../wire.ts";
import { deletion } from "./step.ts";

function identify({ fleet }: Project, publicKey: string) {
  const key = identifyKey(publicKey);
  return { ...key, name: `${fleet}-${key.short}` };
}

async function uploaded(project: Project, publicKey: string, signal: AbortSignal) {
  const { fingerprint } = identify(project, publicKey);
  return (await project.api.list("ssh_keys", { fingerprint }, signal))[0];
}

/** A project holds a key only once. If someone else uploaded it, theirs is used, and never changed or deleted. */
export async function ensureKey(project: Project, publicKey: string, signal: AbortSignal): Promise<Wire<"ssh_keys">> {
  const { name, public_key } = identify(project, publicKey);
  const upload = async () =>
    (await uploaded(project, publicKey, signal)) ??
    (await createNamed(project, "ssh_keys", { name, public_key }, signal)).resource;
  return (await uploaded(project, publicKey, signal)) ?? project.writer.inTurn("ssh_keys", signal, upload);
}

export async function keySteps(project: Project, spec: SharedSpec, signal: AbortSignal): Promise<Step[]> {
  // A key in the project opens no server by itself. Each holder's is uploaded with their first server, and stays.
  if (spec?.severalHolders) return [];
  const wanted = spec && identify(project, spec.loginKey);
  const reason = spec ? "The fleet has another SSH key now." : "The fleet has no servers.";
  const steps = (await project.owned.ssh_keys.list(signal))
    .filter(({ fingerprint }) => fingerprint !== wanted?.fingerprint)
    .map(({ id, name }) => deletion(project, "ssh_keys", id, { kind: "ssh-key", name, reason }, signal));
  if (wanted && !(await uploaded(project, spec.loginKey, signal))) {
    const take = () => ensureKey(project, spec.loginKey, signal);
    steps.push({ action: "create", kind: "ssh-key", name: wanted.name, reason: "New servers admit this key.", take });
  }
  return steps;
}
