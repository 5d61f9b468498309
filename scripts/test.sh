#!/bin/bash
# Installs what is missing, builds everything in build/ and runs all tests.
# Arguments go to ctest: scripts/test.sh -R '^store\.' runs one folder's tests.
# With CI set, compiler warnings are errors.
set -euo pipefail
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

install_packages build test-build test-run package s3-server
configure "$root/build" -DREGENFS_TESTS=ON ${CI:+-DREGENFS_WERROR=ON}
build "$root/build"
run_tests "$root/build" "$@"
if ! command -v weed >/dev/null; then
  echo "The tests of buckets were skipped, because their server is not installed." \
    "'scripts/s3-server.sh install' installs it."
fi
