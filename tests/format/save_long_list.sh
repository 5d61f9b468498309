#!/bin/bash
# save_long_list.sh PROGRAM: saves 1-pools/long-list beside this script. Run it as root. It is never
# made again.
#
# The pool is on disks so small that the file "filler" takes hundreds of segments, and so the last
# commit's list of segments is a chain of changes. It also holds "small-tree" of format 1.
set -euo pipefail
regenfs=$(realpath "$1")
here=$(dirname "$(realpath "$0")")
saved=$here/1-pools/long-list.tar.xz
[[ ! -e $saved ]]
work=/tmp/regenfs-volumes # The labels remember this.
mkdir "$work"
clean_up() {
  "$regenfs" unmount "$work/mnt" &>/dev/null || true
  umount "$work"/m[0-9]* &>/dev/null || true
  rm -rf --one-file-system "$work"
}
trap clean_up EXIT

mkdir "$work"/{mnt,m{1..12}}
cd "$work"
for member in m{1..12}; do mount -t tmpfs -o size=4m none "$member"; done
"$regenfs" init pool.yaml m{1..12} --code reed-solomon:n=4,k=2 >/dev/null
tar --xattrs --acls -xpJf "$here/1/tree.tar.xz" small-tree
"$regenfs" mount pool.yaml mnt
head -c 1M /dev/zero >mnt/passing
head -c 16M /dev/zero >mnt/filler
sync mnt
cp -a small-tree mnt/tree
rm mnt/passing
"$regenfs" gc pool.yaml >/dev/null
"$regenfs" unmount mnt
tar --sort=name --format=posix -cJf "$saved" m{1..12}
