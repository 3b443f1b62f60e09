name: agents
description: A fleet of OpenClaw agents, managed by Creel
main: index.ts
runtime:
  name: nodejs
  options:
    # Node 24 runs TypeScript by itself.
    typescript: false
