name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ci-${{ github.ref }}
  cancel-in-progress: true

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    # The system suites boot Debian hosts with systemd-nspawn, and use Debian's Chromium and Ansible.
    container:
      image: node:20-bookworm
      options: --privileged --init
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
          # The takeover test runs the first release, which it takes from the history.
          fetch-depth: 0
      # With no command, this only installs the binary, which turns on the suite for the real engine.
      - uses: pulumi/actions@v6
      - name: Run every check
        env:
          HETZNER_OPENAPI: /tmp/hetzner-openapi.json
        run: |
          git config --system --add safe.directory '*'
          curl --fail --silent --show-error --location --output "$HETZNER_OPENAPI" https://docs.hetzner.cloud/cloud.spec.json
          pulumi plugin install resource command 1.2.1
          .ci/run
