#!/bin/bash
# Installs what is missing, builds regenfs and leaves a Debian package in build/.
set -euo pipefail
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

install_packages build package
configure "$root/build"
build "$root/build" package
