#!/bin/bash
# scripts/check-neon.sh
# Cross-compiles the codec for arm64 in build-neon, and runs the kernels' tests and the saved
# encodings under qemu-user. That checks the bytes of the NEON kernel, and says nothing of its speed.
set -euo pipefail
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

(($# == 0)) || fail "usage: check-neon.sh"
install_packages neon
mkdir -p "$root/build-neon"
cd "$root/build-neon"

# Debian's ISA-L for arm64 is unpacked here, so that the system needs no second architecture.
if [[ ! -d isal ]]; then
  mkdir -p apt/lists/partial
  apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64
    -o Dir::State::Lists="$PWD/apt/lists" -o Dir::State::Status=/dev/null -o Dir::Cache="$PWD/apt")
  "${apt[@]}" update
  "${apt[@]}" download libisal2 libisal-dev
  for package in libisal*.deb; do dpkg-deb --extract "$package" apt/isal; done
  mv apt/isal isal
  rm -r apt libisal*.deb
fi
libraries=$PWD/isal/usr/lib/aarch64-linux-gnu

googletest=/usr/src/googletest
compiler=(aarch64-linux-gnu-g++ -std=c++20 -pthread -DFMT_HEADER_ONLY
  -DSAVED_ENCODINGS="\"$root/tests/codec/saved_encodings.txt\""
  -I"$root" -I"$root/codec/include" -isystem isal/usr/include)
for folder in "$googletest"/google{test,mock}{,/include}; do compiler+=(-isystem "$folder"); done

# compile OPTION...: compiles each source that the input names. An object's name includes the
# source's folder, because two folders have a source of the same name.
compile() {
  sed -E 's|.*/([^/]+)/([^/]+)$|&\n-o\n\1-\2.o|' |
    xargs -d '\n' -n 3 -P "$jobs" "${compiler[@]}" -c "$@"
}

rm -f ./*.o
find "$root/codec/src" -name '*.cpp' |
  compile -O3 -Wall -Wextra -Wshadow -Werror -Wno-missing-field-initializers -Wno-restrict -Wno-psabi
printf '%s\n' "$root"/tests/codec/{plan,creation}_test.cpp "$googletest"/googletest/src/gtest-all.cc \
  "$googletest"/googlemock/src/gmock{-all,_main}.cc | compile -O0
"${compiler[@]}" ./*.o -L"$libraries" -lisal -o codec_test

qemu-aarch64 -L /usr/aarch64-linux-gnu -E LD_LIBRARY_PATH="$libraries" \
  codec_test --gtest_filter='Kernels/*/neon:Plan.*:SavedEncodings.*'
