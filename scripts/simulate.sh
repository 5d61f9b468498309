#!/bin/bash
# scripts/simulate.sh [--snapshots] [SECONDS [FIRST_SEED]]
# scripts/simulate.sh --seed SEED
# scripts/simulate.sh --salvage [VOLUMES [FIRST_SEED]]
# scripts/simulate.sh --pools [CRASHES [FIRST_SEED]]
# scripts/simulate.sh --threads [HISTORIES [FIRST_SEED]]
# Runs the crash simulation for so long (60 s by default) from a random seed on, or replays one seed.
# With --snapshots, its histories also take, delete and roll back to snapshots.
# With --salvage, it damages so many volumes beyond the code (2000 by default), and salvages each.
# With --pools, it runs histories of pools until it has made so many crashes (20000 by default).
# With --threads, it runs so many histories of several threads (200 by default).
set -euo pipefail
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

usage="usage: simulate.sh [--snapshots] [SECONDS [FIRST_SEED]] | simulate.sh --seed SEED |
       simulate.sh --salvage [VOLUMES [FIRST_SEED]] | simulate.sh --pools [CRASHES [FIRST_SEED]] |
       simulate.sh --threads [HISTORIES [FIRST_SEED]]"
mode=()
declare -A usual_amount=([--salvage]=2000 [--pools]=20000 [--threads]=200)
if [[ -n ${usual_amount[${1:-none}]:-} ]]; then
  mode=("$1")
  shift
  amount=${1:-${usual_amount[${mode[0]}]}}
  seed=${2:-$SRANDOM}
elif [[ ${1:-} == --seed ]]; then
  amount=0
  seed=${2:-}
else
  if [[ ${1:-} == --snapshots ]]; then
    mode=(--snapshots)
    shift
  fi
  amount=${1:-60}
  seed=${2:-$SRANDOM}
fi
[[ $# -le 2 && $amount =~ ^[0-9]+$ && $seed =~ ^[0-9]+$ ]] || fail "$usage"

install_packages build test-build
configure "$root/build" -DREGENFS_TESTS=ON
build "$root/build" simulate
exec "$root/build/simulate" "${mode[@]}" "$amount" "$seed"
