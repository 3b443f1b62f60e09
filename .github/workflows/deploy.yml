# Plans and previews each pull request, and deploys each push to the default branch. Without fleet credentials it only validates.
name: Deploy

on:
  pull_request:
    types: [opened, synchronize, reopened, closed]
    paths:
      - fleet.yaml
      - skills/**
      - .github/actions/creel/**
      - .github/workflows/deploy.yml
  push:
    branches: ["**"]
    # List everything that goes into a release.
    paths:
      - fleet.yaml
      - skills/**
      - .github/actions/creel/**
      - .github/workflows/deploy.yml
  workflow_dispatch:

permissions:
  contents: read

env:
  CREEL_FLEET: fleet.yaml
  # The repository variable CREEL_PACKAGE says which Creel to install: a tarball's path or URL, or an npm spec.
  CREEL_PACKAGE: ${{ vars.CREEL_PACKAGE || '.' }}

jobs:
  validate:
    if: github.event_name == 'pull_request' && github.event.action != 'closed' && github.event.pull_request.head.repo.full_name != github.repository
    runs-on: ubuntu-latest
    timeout-minutes: 10
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      # A fork's code gets no secrets, whatever the repository's settings allow.
      - uses: ./.github/actions/creel
        with:
          command: validate
          file: ${{ env.CREEL_FLEET }}
          package: ${{ env.CREEL_PACKAGE }}

  plan:
    if: github.event_name == 'pull_request' && github.event.action != 'closed' && github.event.pull_request.head.repo.full_name == github.repository
    runs-on: ubuntu-latest
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: ./.github/actions/creel
        with:
          command: plan
          file: ${{ env.CREEL_FLEET }}
          package: ${{ env.CREEL_PACKAGE }}
        env:
          CREEL_SSH_KEY: ${{ secrets.CREEL_SSH_KEY }}
          HCLOUD_TOKEN: ${{ secrets.HCLOUD_TOKEN }}
          DIGITALOCEAN_TOKEN: ${{ secrets.DIGITALOCEAN_TOKEN }}
          RAKSMART_API_KEY: ${{ secrets.RAKSMART_API_KEY }}
          RAKSMART_API_SECRET: ${{ secrets.RAKSMART_API_SECRET }}

  # Each pull request pays for a server until it closes, or for two hours after its last push.
  preview:
    if: github.event_name == 'pull_request' && github.event.pull_request.head.repo.full_name == github.repository
    runs-on: ubuntu-latest
    timeout-minutes: 30
    concurrency:
      group: creel-${{ github.workflow }}-pr-${{ github.event.number }}
      cancel-in-progress: false
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: ./.github/actions/creel
        with:
          command: ${{ github.event.action == 'closed' && 'preview-delete' || 'preview' }}
          name: pr-${{ github.event.number }}
          file: ${{ env.CREEL_FLEET }}
          package: ${{ env.CREEL_PACKAGE }}
        env:
          CREEL_SSH_KEY: ${{ secrets.CREEL_SSH_KEY }}
          HCLOUD_TOKEN: ${{ secrets.HCLOUD_TOKEN }}
          DIGITALOCEAN_TOKEN: ${{ secrets.DIGITALOCEAN_TOKEN }}
          RAKSMART_API_KEY: ${{ secrets.RAKSMART_API_KEY }}
          RAKSMART_API_SECRET: ${{ secrets.RAKSMART_API_SECRET }}

  deploy:
    if: github.event_name != 'pull_request' && github.ref_name == github.event.repository.default_branch
    runs-on: ubuntu-latest
    timeout-minutes: 120
    # One rollout at a time, and a later push never cuts one short.
    concurrency:
      group: creel-${{ github.workflow }}
      cancel-in-progress: false
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: ./.github/actions/creel
        with:
          command: deploy
          file: ${{ env.CREEL_FLEET }}
          package: ${{ env.CREEL_PACKAGE }}
        # Hosts keep the secrets that they have. Add a line for one that a release is to bring.
        env:
          CREEL_SSH_KEY: ${{ secrets.CREEL_SSH_KEY }}
          HCLOUD_TOKEN: ${{ secrets.HCLOUD_TOKEN }}
          DIGITALOCEAN_TOKEN: ${{ secrets.DIGITALOCEAN_TOKEN }}
          RAKSMART_API_KEY: ${{ secrets.RAKSMART_API_KEY }}
          RAKSMART_API_SECRET: ${{ secrets.RAKSMART_API_SECRET }}
          CREEL_DATABASE_URL: ${{ secrets.CREEL_DATABASE_URL }}
          CREEL_BACKUP_KEY: ${{ secrets.CREEL_BACKUP_KEY }}
          CREEL_S3_ACCESS_KEY_ID: ${{ secrets.CREEL_S3_ACCESS_KEY_ID }}
          CREEL_S3_SECRET_ACCESS_KEY: ${{ secrets.CREEL_S3_SECRET_ACCESS_KEY }}
