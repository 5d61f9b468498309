#!/bin/bash
# scripts/fuzz.sh [SECONDS | --quick] [NAME...]
# Runs each fuzzer of tests/fuzz, or those named (such as label), for so long: 60 s by default.
# Its corpus, and any input that fails, stay in build-fuzz/findings/NAME.
# --quick tries a fixed number of inputs from a fixed seed, in build-address, which sanitize.sh
# builds too.
set -euo pipefail
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

# The inputs that --quick tries. Most fuzzers mount and repair a volume for each valid one.
quick_runs() {
  case $1 in
    message) echo 30000 ;;
    stream) echo 400 ;;
    *) echo 150 ;;
  esac
}

length=${1:-60}
[[ $length =~ ^([1-9][0-9]*|--quick)$ ]] || fail "usage: fuzz.sh [SECONDS | --quick] [NAME...]"
names=("${@:2}")
if ((${#names[@]} == 0)); then
  for source in "$root"/tests/fuzz/*_fuzzer.cpp; do
    names+=("$(basename "$source" _fuzzer.cpp)")
  done
fi
for name in "${names[@]}"; do
  [[ -f $root/tests/fuzz/${name}_fuzzer.cpp ]] || fail "tests/fuzz has no ${name}_fuzzer.cpp"
done

install_packages build test-build sanitize
if [[ $length == --quick ]]; then
  folder=$root/build-address
  build_sanitized address "${names[@]/%/_fuzzer}"
else
  folder=$root/build-fuzz
  configure "$folder" -DREGENFS_TESTS=ON -DREGENFS_FUZZ=ON -DREGENFS_SANITIZE=address \
    -DCMAKE_BUILD_TYPE=None -DCMAKE_CXX_COMPILER=clang++ \
    -DCMAKE_CXX_FLAGS="-O1 -fsanitize=fuzzer-no-link"
  build "$folder" "${names[@]/%/_fuzzer}"
fi

export UBSAN_OPTIONS=print_stacktrace=1:${UBSAN_OPTIONS:-}
for name in "${names[@]}"; do
  findings=$folder/findings/$name
  mkdir -p "$findings/corpus"
  options=(-max_total_time="$length" "$findings/corpus")
  if [[ $length == --quick ]]; then
    # Without a saved corpus, a run does not depend on the runs before it.
    options=(-seed=1 -runs="$(quick_runs "$name")" -verbosity=0 -print_funcs=0)
  fi
  echo "Fuzzing: $name"
  # A frame may take 256 MiB, so only a larger allocation is a finding.
  "$folder/${name}_fuzzer" -timeout=30 -malloc_limit_mb=512 -artifact_prefix="$findings/" \
    -print_final_stats=1 "${options[@]}"
done
