# yaml-language-server: $schema=fleet.schema.json
# The example fleet that `npm start` brings up: two real OpenClaw gateways on this machine.
name: demo
provider: { type: sandbox }

openclaw:
  version: 2026.9.6

skills: ./skills

# A release that fails one of these checks is rolled back.
smoke:
  - skill: release-notes
  - { prompt: "Say pong", expect: "pong" }

pools:
  support:
    instances: 2
    loadBalancer: { name: support }
