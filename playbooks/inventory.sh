#!/bin/sh
# Ansible's dynamic inventory of the fleet in ./fleet.yaml, or in the file that CREEL_FLEET names.
creel=$(dirname "$0")/../bin/creel.js
# A copy of this folder has no Creel beside it.
[ -x "$creel" ] || creel=creel
exec "$creel" --file "${CREEL_FLEET:-fleet.yaml}" inventory "$@"
