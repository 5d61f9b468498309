#!/bin/bash
# scripts/fuzz.sh [SECONDS [NAME...]]
# Runs each fuzzer of tests/fuzz, or those named (such as label), for so long: 60 s by default.
# Its corpus, and any input that fails, stay in build-fuzz/findings/NAME.
set -euo pipefail
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

seconds=${1:-60}
[[ $seconds =~ ^[1-9][0-9]*$ ]] || fail "usage: fuzz.sh [SECONDS [NAME...]]"
names=("${@:2}")
if ((${#names[@]} == 0)); then
  for source in "$root"/tests/fuzz/*_fuzzer.cpp; do
    names+=("$(basename "$source" _fuzzer.cpp)")
  done
fi
for name in "${names[@]}"; do
  [[ -f $root/tests/fuzz/${name}_fuzzer.cpp ]] || fail "tests/fuzz has no ${name}_fuzzer.cpp"
done

install_packages build test-build fuzz
folder=$root/build-fuzz
configure "$folder" -DREGENFS_TESTS=ON -DREGENFS_FUZZ=ON -DREGENFS_SANITIZE=address \
  -DCMAKE_BUILD_TYPE=None -DCMAKE_CXX_COMPILER=clang++ \
  -DCMAKE_CXX_FLAGS="-O1 -fsanitize=fuzzer-no-link"
build "$folder" "${names[@]/%/_fuzzer}"

export UBSAN_OPTIONS=print_stacktrace=1:${UBSAN_OPTIONS:-}
for name in "${names[@]}"; do
  findings=$folder/findings/$name
  mkdir -p "$findings/corpus"
  # A frame may take 256 MiB, so only a larger allocation is a finding.
  "$folder/${name}_fuzzer" -max_total_time="$seconds" -timeout=30 -malloc_limit_mb=512 \
    -artifact_prefix="$findings/" -print_final_stats=1 "$findings/corpus"
done
