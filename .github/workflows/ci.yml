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
      # .ci/run takes Pulumi and actionlint from conda-forge.
      - uses: mamba-org/setup-micromamba@v2
        with:
          micromamba-binary-path: /usr/local/bin/micromamba
          init-shell: none
      - name: Run every check
        env:
          HETZNER_OPENAPI: /tmp/hetzner-openapi.json
          DIGITALOCEAN_OPENAPI: /tmp/digitalocean-openapi.yaml
        run: |
          git config --system --add safe.directory '*'
          curl --fail --silent --show-error --location --output "$HETZNER_OPENAPI" https://docs.hetzner.cloud/cloud.spec.json
          curl --fail --silent --show-error --location --output "$DIGITALOCEAN_OPENAPI" \
            https://api-engineering.nyc3.digitaloceanspaces.com/spec-ci/DigitalOcean-public.v2.yaml
          .ci/run
