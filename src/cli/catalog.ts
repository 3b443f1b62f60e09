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
    init: { summary: "write a fleet.yaml to start from", load: () => import("./commands/init.ts") },
    validate: {
      summary: "check fleet.yaml, skills and OpenClaw's config",
      load: () => import("./commands/validate.ts"),
    },
    doctor: { summary: "check credentials, provider and hosts", load: () => import("./commands/doctor.ts") },
    completion: { summary: "print a shell's completion script", load: () => import("./commands/completion.ts") },
  },
  "Ship changes:": {
    plan: { summary: "show what `up` would change, and the cost", load: () => import("./commands/plan.ts") },
    up: { summary: "create and update all that fleet.yaml declares", load: () => import("./commands/up.ts") },
    deploy: {
      summary: "move instances to a release built from your files",
      load: () => import("./commands/deploy.ts"),
    },
    rollback: { summary: "return to an earlier release", load: () => import("./commands/rollback.ts") },
    preview: { summary: "try a change on a short-lived instance", load: () => import("./commands/preview.ts") },
    destroy: { summary: "remove every instance", load: () => import("./commands/destroy.ts") },
  },
  "See how the fleet is doing:": {
    status: { summary: "show each instance's health and release", load: () => import("./commands/status.ts") },
    logs: { summary: "print a gateway's log", load: () => import("./commands/logs.ts") },
    history: { summary: "show who changed what, and why", load: () => import("./commands/history.ts") },
    audit: { summary: "check each instance's security", load: () => import("./commands/audit.ts") },
  },
  "Work with an agent:": {
    chat: { summary: "send a message and print the reply", load: () => import("./commands/chat.ts") },
    channel: { summary: "link chat channels, and let people in", load: () => import("./commands/channel.ts") },
    model: { summary: "sign in to a model provider", load: () => import("./commands/model.ts") },
    workspace: {
      summary: "see and keep an agent's edits to its persona",
      load: () => import("./commands/workspace.ts"),
    },
    open: { summary: "reach OpenClaw's Control UI from this machine", load: () => import("./commands/open.ts") },
    exec: { summary: "run a command on an instance", load: () => import("./commands/exec.ts") },
    ssh: { summary: "open a shell on an instance", load: () => import("./commands/ssh.ts") },
  },
  "Control the cost:": {
    usage: { summary: "show model tokens and cost", load: () => import("./commands/usage.ts") },
    resume: { summary: "end an instance's pause at its model budget", load: () => import("./commands/resume.ts") },
    sleep: { summary: "stop or hibernate instances", load: () => import("./commands/sleep.ts") },
    wake: { summary: "wake sleeping instances", load: () => import("./commands/wake.ts") },
    scale: { summary: "set how many of a pool's instances are awake", load: () => import("./commands/scale.ts") },
  },
  "Back up, restore and move:": {
    backup: { summary: "back up and restore an instance's state", load: () => import("./commands/backup.ts") },
    snapshot: { summary: "copy and restore a server's whole disk", load: () => import("./commands/snapshot.ts") },
    repair: { summary: "run OpenClaw's own repair, after taking a copy", load: () => import("./commands/repair.ts") },
    adopt: { summary: "bring an existing OpenClaw into an instance", load: () => import("./commands/adopt.ts") },
    export: { summary: "write an instance as a plain OpenClaw folder", load: () => import("./commands/export.ts") },
    move: { summary: "move an instance to a new server or host", load: () => import("./commands/move.ts") },
  },
  "Run unattended:": {
    serve: { summary: "run the controller and its dashboard", load: () => import("./commands/serve.ts") },
    run: { summary: "do one of the controller's jobs once", load: () => import("./commands/run.ts") },
    token: { summary: "manage tokens for the API and the dashboard", load: () => import("./commands/token.ts") },
    task: { summary: "list, inspect and cancel agents' tasks", load: () => import("./commands/task.ts") },
    approve: { summary: "approve or deny an agent's task", load: () => import("./commands/approve.ts") },
  },
  "Maintain servers:": {
    server: { summary: "list, start, stop, resize and delete servers", load: () => import("./commands/server.ts") },
    lb: { summary: "list, add and remove load-balancer members", load: () => import("./commands/lb.ts") },
    drain: { summary: "run a command while an instance is out of service", load: () => import("./commands/drain.ts") },
    secrets: { summary: "rotate secrets, or print a gateway token", load: () => import("./commands/secrets.ts") },
    sandbox: { summary: "start, inspect and stop the local cloud", load: () => import("./commands/sandbox.ts") },
  },
  "Connect other tools:": {
    mcp: { summary: "serve the fleet to a coding assistant", load: () => import("./commands/mcp.ts") },
    inventory: { summary: "describe the fleet to Ansible", load: () => import("./commands/inventory.ts") },
    plugin: { summary: "pack the fleet tools for any OpenClaw", load: () => import("./commands/plugin.ts") },
  },
};
