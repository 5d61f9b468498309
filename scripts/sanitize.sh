#!/bin/bash
# scripts/sanitize.sh [--quick] [address | thread] [-- CTEST_OPTION...]
# Runs the tests under ASan with UBSan (address), and under TSan (thread); by default under both.
# --quick runs only the storage core's tests, without those that have Slow in their name.
set -euo pipefail
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

quick_suites=(store repair volume simulation)
kinds=()
targets=()
selection=()
while (($# > 0)); do
  argument=$1
  shift
  case $argument in
    address | thread) kinds+=("$argument") ;;
    --quick)
      targets=("${quick_suites[@]/%/_test}")
      selection=(-R "^($(IFS='|' && echo "${quick_suites[*]}"))\\." -E Slow)
      ;;
    --) break ;;
    *) fail "usage: sanitize.sh [--quick] [address | thread] [-- CTEST_OPTION...]" ;;
  esac
done
((${#kinds[@]} > 0)) || kinds=(address thread)

install_packages build test-build test-run package sanitize
export UBSAN_OPTIONS=print_stacktrace=1:${UBSAN_OPTIONS:-}
export TSAN_OPTIONS=halt_on_error=1:second_deadlock_stack=1:${TSAN_OPTIONS:-}
for kind in "${kinds[@]}"; do
  build_sanitized "$kind" "${targets[@]}"
  run_tests "$root/build-$kind" "${selection[@]}" "$@"
done
