#!/bin/bash
# save_pools.sh PROGRAM: saves two pools written by PROGRAM, as root, in the new folder 1-pools beside
# this script. Neither is ever made again.
#
#   made   Made as an encrypted pool with domains, on small disks, so it has several segments. Member 8
#          was removed, and member 7 is gone and its share was spread. The daemon was then killed,
#          so the last epoch lists open segments. It holds "small-tree" of format 1.
#   grown  The saved volume 1/reed-solomon, after an add and a removal. Its shards have names with
#          and without a slot.
set -euo pipefail
regenfs=$(realpath "$1")
here=$(dirname "$(realpath "$0")")
saved=$here/1-pools
mkdir "$saved"
work=/tmp/regenfs-volumes # The labels remember this.
mkdir "$work"
clean_up() {
  "$regenfs" unmount "$work/made/mnt" &>/dev/null || true
  umount "$work"/made/m? &>/dev/null || true
  rm -rf --one-file-system "$work"
}
trap clean_up EXIT

mkdir -p "$work"/made/{mnt,m{1..8}}
cd "$work/made"
for member in m{1..8}; do mount -t tmpfs -o size=2m none "$member"; done
echo "the key of a saved pool" >key
"$regenfs" init pool.yaml m{1..8} --code reed-solomon:n=4,k=2 --domains a,a,b,b,c,c,-,- \
  --key-file key >/dev/null
tar --xattrs --acls -xpJf "$here/1/tree.tar.xz" small-tree
"$regenfs" mount pool.yaml mnt -f --key-file key 2>/dev/null &
daemon=$!
until mountpoint -q mnt; do sleep 0.1; done
cp -a small-tree mnt/tree
"$regenfs" remove pool.yaml 8 >/dev/null
rm -r m7/*
"$regenfs" repair pool.yaml --spread &>/dev/null
touch mnt/passing
rm mnt/passing
sync mnt
kill -9 "$daemon"
wait "$daemon" 2>/dev/null || true
"$regenfs" unmount mnt &>/dev/null
tar --sort=name --format=posix -cJf "$saved/made.tar.xz" m{1..6} key

mkdir "$work/grown"
cd "$work/grown"
tar -xpJf "$here/1/reed-solomon.tar.xz"
"$regenfs" import pool.yaml m{1..6} >/dev/null
"$regenfs" add pool.yaml m7 m8 >/dev/null
"$regenfs" remove pool.yaml 6 >/dev/null
tar --sort=name --format=posix -cJf "$saved/grown.tar.xz" m{1..5} m7 m8
