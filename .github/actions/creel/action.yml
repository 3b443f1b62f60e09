name: Creel
description: Validate a fleet, and plan, preview or deploy it. Credentials come from the environment; with none, it only validates.

inputs:
  command:
    description: validate, plan, deploy, preview or preview-delete
    required: true
  package:
    description: The Creel to install, as an npm spec with an exact version, a tarball's path or URL, or a checkout's folder.
    required: true
  file:
    description: The fleet file.
    default: fleet.yaml
  pool:
    description: Deploy only this pool, or preview this one.
    default: ""
  name:
    description: What a preview's name ends in.
    default: ci
  ttl:
    description: How long a preview lives.
    default: 2h
  artifact:
    description: The name under which a rollout's report is kept.
    default: creel-report

outputs:
  outcome:
    description: done, skipped, rolled-back, rollback-incomplete or failed
    value: ${{ steps.run.outputs.outcome }}
  report:
    description: The folder that holds report.md and summary.json, if there was a rollout.
    value: ${{ steps.run.outputs.report }}

runs:
  using: composite
  steps:
    - uses: actions/setup-node@v4
      with:
        node-version: 24

    - name: Install Creel
      id: install
      shell: bash
      env:
        PACKAGE: ${{ inputs.package }}
      run: |
        if [[ -z $PACKAGE ]]; then
          echo "::warning::Set the repository variable CREEL_PACKAGE to the path or URL of Creel's tarball."
        elif [[ $PACKAGE == [./]* && -d $PACKAGE ]]; then
          cd "$PACKAGE"
          [[ -d node_modules ]] || npm ci --omit=dev --ignore-scripts --no-audit --no-fund
          echo "creel=$PWD/bin/creel.js" >> "$GITHUB_OUTPUT"
        else
          if [[ -f $PACKAGE ]]; then PACKAGE=$(realpath -- "$PACKAGE"); fi
          # npm 12 refuses a URL without this setting. As a variable, it is ignored by an npm that lacks it.
          export npm_config_allow_remote=root
          npm install --prefix "$RUNNER_TEMP/creel" --ignore-scripts --no-audit --no-fund -- "$PACKAGE"
          echo "creel=$RUNNER_TEMP/creel/node_modules/.bin/creel" >> "$GITHUB_OUTPUT"
        fi

    - name: Run Creel
      id: run
      shell: bash
      env:
        CREEL: ${{ steps.install.outputs.creel }}
        COMMAND: ${{ inputs.command }}
        FILE: ${{ inputs.file }}
        POOL: ${{ inputs.pool }}
        NAME: ${{ inputs.name }}
        TTL: ${{ inputs.ttl }}
      run: |
        work=$(mktemp -d "$RUNNER_TEMP/creel.XXXXXX")
        case $COMMAND in
          validate | plan) arguments=("$COMMAND") ;;
          deploy) arguments=(deploy --report "$work/report" ${POOL:+"--pool=$POOL"}) ;;
          preview) arguments=(preview create --yes "--name=$NAME" "--ttl=$TTL" ${POOL:+"--pool=$POOL"}) ;;
          preview-delete) arguments=(preview delete --if-exists -- "$NAME") ;;
          *) echo "::error::The input 'command' must be validate, plan, deploy, preview or preview-delete."; exit 2 ;;
        esac

        # With only some of its credentials the job fails, and Creel names what is missing.
        outcome=done
        if [[ -z ${CREEL_SSH_KEY:+1}${HCLOUD_TOKEN:+1}${DIGITALOCEAN_TOKEN:+1}${RAKSMART_API_KEY:+1} ]]; then
          [[ -n $CREEL ]] || { echo outcome=skipped >> "$GITHUB_OUTPUT"; exit 0; }
          if [[ $COMMAND != validate ]]; then
            echo "::notice::This run has no fleet credentials, so it only validates."
            arguments=(validate) outcome=skipped
          fi
        elif [[ -z $CREEL ]]; then
          echo "::error::There is no Creel to run, because the repository variable CREEL_PACKAGE is not set."
          echo outcome=failed >> "$GITHUB_OUTPUT"
          exit 2
        fi

        # Creel quotes agents and their logs, whose words must not become commands to the runner.
        pause=$(od -An -N16 -tx1 /dev/urandom | tr -d ' ')
        echo "::stop-commands::$pause"
        status=0
        "$CREEL" --file="$FILE" "${arguments[@]}" 2>&1 | tee "$work/output" || status=$?
        echo "::$pause::"

        # Creel puts a rollout's report into the job's summary itself.
        if [[ -f $work/report/report.md ]]; then
          echo "report=$work/report" >> "$GITHUB_OUTPUT"
        else
          { printf '### creel %s\n\n' "${arguments[0]}"; sed 's/^/    /' "$work/output"; } >> "$GITHUB_STEP_SUMMARY"
        fi
        case $status in
          0) ;;
          3) outcome=rolled-back; echo "::error::The release failed its smoke tests, and was rolled back." ;;
          4) outcome=rollback-incomplete; echo "::error::A rollback did not finish. The log names the next command." ;;
          *) outcome=failed ;;
        esac
        echo "outcome=$outcome" >> "$GITHUB_OUTPUT"
        exit "$status"

    - name: Keep the report
      if: always() && steps.run.outputs.report != ''
      uses: actions/upload-artifact@v4
      with:
        name: ${{ inputs.artifact }}
        path: ${{ steps.run.outputs.report }}
