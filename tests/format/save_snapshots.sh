#!/bin/bash
# save_snapshots.sh PROGRAM: saves 1-snapshots/reed-solomon beside this script. It is never made again.
#
# Between the snapshots "one" and "two", and after them, every kind of row changes.
set -euo pipefail
regenfs=$(realpath "$1")
saved=$(dirname "$(realpath "$0")")/1-snapshots/reed-solomon.tar.xz
[[ ! -e $saved ]]
work=/tmp/regenfs-snapshots # The labels remember this.
mkdir "$work"
clean_up() {
  "$regenfs" unmount "$work/mnt" &>/dev/null || true
  rm -rf --one-file-system "$work"
}
trap clean_up EXIT

mkdir -p "$work/mnt" "$(dirname "$saved")"
cd "$work"
"$regenfs" init pool.yaml m{1..3} --code reed-solomon:k=2 >/dev/null
"$regenfs" mount pool.yaml mnt
mkdir mnt/folder
printf 'first version' >mnt/folder/file
truncate -s 16 mnt/folder/file
setfattr -n user.old -v old mnt/folder/file
ln -s folder/file mnt/link
"$regenfs" snapshot create pool.yaml one >/dev/null
printf 'other' | dd of=mnt/folder/file conv=notrunc status=none
printf 's!!' | dd of=mnt/folder/file conv=notrunc bs=1 seek=13 status=none
setfattr -x user.old mnt/folder/file
setfattr -n user.new -v new mnt/folder/file
chmod 600 mnt/folder/file
mv mnt/folder/file mnt/moved
"$regenfs" snapshot create pool.yaml two >/dev/null
rm -r mnt/*
printf 'present' >mnt/new
"$regenfs" unmount mnt
tar --sort=name --format=posix -cJf "$saved" m{1..3}
