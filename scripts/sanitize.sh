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

install_packages build test-build test-run package
export UBSAN_OPTIONS=print_stacktrace=1:${UBSAN_OPTIONS:-}
export TSAN_OPTIONS=halt_on_error=1:second_deadlock_stack=1:${TSAN_OPTIONS:-}
for kind in "${kinds[@]}"; do
  folder=$root/build-$kind
  configure "$folder" -DREGENFS_TESTS=ON -DCMAKE_BUILD_TYPE=None -DREGENFS_SANITIZE="$kind" \
    -DREGENFS_UNITY=ON
  if ! build "$folder" "${targets[@]}"; then
    echo "The sources do not compile in groups; trying them one by one." >&2
    configure "$folder" -DREGENFS_UNITY=OFF
    build "$folder" "${targets[@]}"
  fi
  run_tests "$folder" "${selection[@]}" "$@"
done
