import type { Command } from "commander";
import type { Cli } from "./cli.ts";

interface Entry {
  summary: string;
  /** `load` gives another command its flags and arguments. */
  load(): Promise<{ define(command: Command, cli: Cli, load: (other: Command) => Promise<void>): void }>;
}

/** The commands as help lists them. Only the one that is asked for is loaded, which keeps start-up quick. */
export const CATALOG: Record<string, Record<string, Entry>> = {
  "Set up:": {
    init: { summary: "write a small fleet that runs as it is", load: () => import("./commands/init.ts") },
    validate: { summary: "check fleet.yaml, skills and config", load: () => import("./commands/validate.ts") },
    doctor: { summary: "check credentials, provider and hosts", load: () => import("./commands/doctor.ts") },
    audit: { summary: "check each instance's security", load: () => import("./commands/audit.ts") },
    completion: { summary: "print a shell's completion script", load: () => import("./commands/completion.ts") },
  },
  "Run the fleet:": {
    plan: { summary: "show what `up` would change", load: () => import("./commands/plan.ts") },
    up: { summary: "make servers and release match fleet.yaml", load: () => import("./commands/up.ts") },
    deploy: { summary: "move instances to the working tree's release", load: () => import("./commands/deploy.ts") },
    rollback: { summary: "return to an earlier release", load: () => import("./commands/rollback.ts") },
    scale: { summary: "set how many of a pool's instances are awake", load: () => import("./commands/scale.ts") },
    sleep: { summary: "put instances to sleep", load: () => import("./commands/sleep.ts") },
    wake: { summary: "wake instances", load: () => import("./commands/wake.ts") },
    drain: { summary: "run a command while an instance is out of service", load: () => import("./commands/drain.ts") },
    move: { summary: "move an instance to a new server or host", load: () => import("./commands/move.ts") },
    preview: { summary: "try a change on a short-lived instance", load: () => import("./commands/preview.ts") },
    status: { summary: "show each instance's state and release", load: () => import("./commands/status.ts") },
    usage: { summary: "show model tokens and cost", load: () => import("./commands/usage.ts") },
    resume: { summary: "end a pause at the model budget", load: () => import("./commands/resume.ts") },
    history: { summary: "show who changed what, and why", load: () => import("./commands/history.ts") },
    destroy: { summary: "remove every instance", load: () => import("./commands/destroy.ts") },
  },
  "Work with an agent:": {
    chat: { summary: "send a message and print the reply", load: () => import("./commands/chat.ts") },
    workspace: {
      summary: "see and keep an agent's edits to its persona",
      load: () => import("./commands/workspace.ts"),
    },
    channel: { summary: "list, link, and approve senders", load: () => import("./commands/channel.ts") },
    model: { summary: "sign in to a model provider", load: () => import("./commands/model.ts") },
    logs: { summary: "print the gateway's log", load: () => import("./commands/logs.ts") },
    exec: { summary: "run a command on an instance", load: () => import("./commands/exec.ts") },
    ssh: { summary: "open a shell on an instance", load: () => import("./commands/ssh.ts") },
    open: { summary: "tunnel to the Control UI", load: () => import("./commands/open.ts") },
    adopt: { summary: "bring in an existing OpenClaw", load: () => import("./commands/adopt.ts") },
    export: { summary: "write an agent as a folder for a stock OpenClaw", load: () => import("./commands/export.ts") },
    repair: { summary: "copy the state and run OpenClaw's migrations", load: () => import("./commands/repair.ts") },
  },
  "Run unattended:": {
    serve: { summary: "run the controller", load: () => import("./commands/serve.ts") },
    run: { summary: "do one of the controller's jobs once", load: () => import("./commands/run.ts") },
    token: { summary: "create, list and revoke controller tokens", load: () => import("./commands/token.ts") },
    task: { summary: "list, inspect and cancel agents' requests", load: () => import("./commands/task.ts") },
    mcp: { summary: "serve the fleet to a coding assistant", load: () => import("./commands/mcp.ts") },
    approve: { summary: "grant or deny an agent's request", load: () => import("./commands/approve.ts") },
  },
  "Resources:": {
    server: { summary: "list, start, stop, reboot, resize, delete", load: () => import("./commands/server.ts") },
    snapshot: { summary: "create, list, restore, delete, prune", load: () => import("./commands/snapshot.ts") },
    backup: { summary: "create, list, restore", load: () => import("./commands/backup.ts") },
    lb: { summary: "list, add and remove load-balancer members", load: () => import("./commands/lb.ts") },
    secrets: { summary: "rotate secrets, or print a gateway token", load: () => import("./commands/secrets.ts") },
    inventory: { summary: "describe the fleet to Ansible", load: () => import("./commands/inventory.ts") },
    plugin: { summary: "pack the fleet tools for any OpenClaw", load: () => import("./commands/plugin.ts") },
    sandbox: { summary: "start, inspect and stop the local cloud", load: () => import("./commands/sandbox.ts") },
  },
};
