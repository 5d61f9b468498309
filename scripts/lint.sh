#!/bin/bash
# scripts/lint.sh [FILE_OR_FOLDER...]
# Runs clang-format and clang-tidy on C++, and shellcheck on scripts; by default on all of them.
set -euo pipefail
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

(($# > 0)) || set -- "$root"/{codec,config,fs,scripts,tests,.ci}
paths=()
for path in "$@"; do
  paths+=("$(realpath -e -- "$path")")
done
install_packages build test-build lint
cd "$root"

# each FIND_TEST... -- COMMAND...: runs COMMAND on each file that matches, the largest first.
each() {
  local tests=()
  while [[ $1 != -- ]]; do
    tests+=("$1")
    shift
  done
  shift
  find "${paths[@]}" -type f \( "${tests[@]}" \) -printf '%s %p\0' | sort -zrn |
    cut -zd' ' -f2- | xargs -0 -r -n1 -P "$jobs" "$@"
}

# clang cannot read GCC's precompiled headers, and without them a missing #include shows.
configure build-lint -DREGENFS_TESTS=ON -DCMAKE_DISABLE_PRECOMPILE_HEADERS=ON >/dev/null

failed=()
each -name '*.cpp' -o -name '*.h' -- clang-format --dry-run --Werror || failed+=(clang-format)
each -name '*.sh' -o -name '*.bash' -o -path '*/.ci/run' -- shellcheck -x || failed+=(shellcheck)
# A header is checked with the sources that include it.
each -name '*.cpp' -- clang-tidy -p build-lint --quiet --extra-arg=-Wno-unknown-warning-option 2>&1 |
  sed -E '/^[0-9]+ warnings? generated\.$/d' || failed+=(clang-tidy)

if ((${#failed[@]} > 0)); then
  echo "lint.sh: findings from ${failed[*]}" >&2
  exit 1
fi
echo "lint.sh: no findings"
