# An example stack, on the local sandbox. For real servers, name another provider and put its credentials in .env.
config:
  # The keys of fleet.yaml. Paths start from this folder.
  agents:fleet:
    name: dev
    provider: { type: sandbox }
    skills: ../skills
    smoke:
      - skill: release-notes
    pools:
      support:
        instances: 2
        loadBalancer: { name: support }
  # Runs as the gateway's user on each new server, and again when it changes.
  agents:postProvision: uname -a
