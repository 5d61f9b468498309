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

files() { find "${paths[@]}" -type f \( "$@" \) | sort; }

# Runs the command once for each line of input.
each() { xargs -d '\n' -r -n 1 -P "$jobs" "$@"; }

# clang cannot read GCC's precompiled headers.
options=(-DREGENFS_TESTS=ON -DCMAKE_DISABLE_PRECOMPILE_HEADERS=ON)
tidy=(clang-tidy --quiet --extra-arg=-Wno-unknown-warning-option)

sources_in() { sed -n 's/^#include "\(.*\)"$/\1/p' "$1"; }

# Prints the groups (see unity.cmake) of several sources that are all to be checked.
groups() {
  local group
  while read -r group; do
    if (($(sources_in "$group" | wc -l) > 1)) &&
      [[ -z $(comm -23 <(sources_in "$group" | sort) <(files -name '*.cpp')) ]]; then
      echo "$group"
    fi
  done < <(sed -n 's/^ *"file": "\(.*\/Unity\/.*\)",\?$/\1/p' build-lint/groups/compile_commands.json)
}

# Prints the sources whose group has no findings. Most of clang-tidy's time goes on the standard
# headers, which a group reads once.
sources_clean_in_groups() {
  local group
  # shellcheck disable=SC2016
  groups | each bash -c 'if "$@" &>/dev/null; then echo "${!#}"; fi' - "${tidy[@]}" -p build-lint/groups |
    while read -r group; do sources_in "$group"; done | sort -u
}

configure build-lint/files "${options[@]}" >/dev/null
configure build-lint/groups "${options[@]}" -DREGENFS_UNITY=ON >/dev/null

failed=()
files -name '*.cpp' -o -name '*.h' | each clang-format --dry-run --Werror || failed+=(clang-format)
files -name '*.sh' -o -name '*.bash' -o -executable ! -name '*.*' | each shellcheck -x ||
  failed+=(shellcheck)
# A header is checked with the sources that include it.
comm -23 <(files -name '*.cpp') <(sources_clean_in_groups) |
  each "${tidy[@]}" -p build-lint/files 2>&1 |
  sed -uE '/^[0-9]+ warnings? generated\.$/d' || failed+=(clang-tidy)

if ((${#failed[@]} > 0)); then
  echo "lint.sh: findings from ${failed[*]}" >&2
  exit 1
fi
echo "lint.sh: no findings, in $(files -name '*.cpp' | wc -l) sources and their headers"
