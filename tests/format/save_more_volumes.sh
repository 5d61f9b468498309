#!/bin/bash
# save_more_volumes.sh PROGRAM KIND: saves a volume written by PROGRAM, as root, in a new folder
# beside this script. Neither is ever made again.
#
#   small-files  5,000 files, as tests/simulation/harness/bad_blocks.cpp describes them. PROGRAM is
#                a release that makes no second copies of metadata.
#   copies       The tree "wide-tree" of format 1, with second copies.
#   lost-extents The files "whole" and "holed", of numbered lines. A salvage has given up parts of
#                the second.
set -euo pipefail
regenfs=$(realpath "$1")
here=$(dirname "$(realpath "$0")")
saved=$here/1-$2
mkdir "$saved"
work=/tmp/regenfs-volumes # The labels remember this.
mkdir "$work"
trap '"$regenfs" unmount "$work/mnt" &>/dev/null || true; rm -rf --one-file-system "$work"' EXIT
cd "$work"
mkdir mnt

"$regenfs" init pool.yaml "$work"/m{1..6} --code reed-solomon:k=4 &>/dev/null
case $2 in
  small-files)
    letters=({a..z})
    for number in {0..4999}; do
      ((number % 100)) || mkdir -p "tree/d$((number / 100))"
      printf -v padding '%*s' $((1000 + number * 37 % 3000 - ${#number})) ''
      printf '%s' "$number${padding// /${letters[number % 26]}}" >"tree/d$((number / 100))/$number"
    done
    "$regenfs" mount pool.yaml mnt
    cp -r tree/. mnt
    ;;
  copies)
    tar --xattrs --acls -xpJf "$here/1/tree.tar.xz" wide-tree
    "$regenfs" mount pool.yaml mnt
    cp -a wide-tree mnt/tree
    ;;
  lost-extents)
    "$regenfs" mount pool.yaml mnt
    seq -f '%015g' 1000 >mnt/whole
    seq -f '%015g' 32768 >mnt/holed
    "$regenfs" unmount mnt >/dev/null
    shard=$(find m1/shards -type f -printf '%s %f\n' | sort -n | tail -1 | cut -d' ' -f2)
    for member in m1 m5 m6; do
      dd if=/dev/zero of="$member/shards/$shard" bs=4096 seek=16 count=1 conv=notrunc status=none
    done
    "$regenfs" salvage pool.yaml
    "$regenfs" mount pool.yaml mnt
    ;;
esac
"$regenfs" unmount mnt >/dev/null
tar --sort=name --format=posix -cJf "$saved/reed-solomon.tar.xz" m{1..6}
