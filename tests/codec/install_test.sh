#!/bin/bash
# install_test.sh BUILD EXAMPLE LIBDIR: installs the codec in a temporary prefix, then builds and
# runs the example against it, once with CMake and once with pkg-config.
set -euo pipefail
build=$1 example=$2 libdir=$3
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

cmake --install "$build" --component codec --prefix "$work/prefix"
cmake -S "$example" -B "$work/build" -DCMAKE_PREFIX_PATH="$work/prefix"
cmake --build "$work/build"
"$work/build/repair" | grep -x 'rebuilt 4 symbols from 8'

export PKG_CONFIG_PATH=$work/prefix/$libdir/pkgconfig
read -ra flags <<<"${CXXFLAGS:-} $(pkg-config --cflags --libs regenfs_codec)"
"${CXX:-c++}" -std=c++20 "$example/repair.cpp" "${flags[@]}" -o "$work/repair"
"$work/repair" | grep -x 'rebuilt 4 symbols from 8'

# A program that was written for the first release of codec.h may use names that node_set.h has now.
"${CXX:-c++}" -std=c++20 -fsyntax-only -I"$work/prefix/include" -x c++ - <<'END'
#include <regenfs/codec.h>
using namespace regenfs::codec;
static bool has(NodeSet nodes, int node) { return (nodes >> node & 1) != 0; }
int main() { return has(2, 0); }
END
