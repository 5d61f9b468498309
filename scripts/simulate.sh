#!/bin/bash
# scripts/simulate.sh [SECONDS [FIRST_SEED]]
# scripts/simulate.sh --seed SEED
# Runs the crash simulation for so long (60 s by default) from a random seed on, or replays one seed.
set -euo pipefail
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

usage="usage: simulate.sh [SECONDS [FIRST_SEED]] | simulate.sh --seed SEED"
if [[ ${1:-} == --seed ]]; then
  seconds=0
  seed=${2:-}
else
  seconds=${1:-60}
  seed=${2:-$SRANDOM}
fi
[[ $# -le 2 && $seconds =~ ^[0-9]+$ && $seed =~ ^[0-9]+$ ]] || fail "$usage"

install_packages build test-build
configure "$root/build" -DREGENFS_TESTS=ON
build "$root/build" simulate
exec "$root/build/simulate" "$seconds" "$seed"
