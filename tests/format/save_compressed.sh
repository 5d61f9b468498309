#!/bin/bash
# save_compressed.sh PROGRAM: saves a compressed volume written by PROGRAM in the new folder
# 1-compressed beside this script. It is never made again.
#
# The volume holds each form of extent, and its files are saved beside the members, in "expected":
#   whole    pieces that were written at once, one of them split by an overwrite, and a hole
#   grown    a piece that grew in steps, and whose frame is not finished
#   start    shares the start of that piece, with the lengths that the piece had then
#   lines    bytes that wait to be compressed
#   random   plain bytes
set -euo pipefail
regenfs=$(realpath "$1")
saved=$(dirname "$(realpath "$0")")/1-compressed
mkdir "$saved"
work=/tmp/regenfs-volumes # The labels remember this.
mkdir "$work"
trap '"$regenfs" unmount "$work/mnt" &>/dev/null; rm -rf --one-file-system "$work"' EXIT
cd "$work"
mkdir mnt expected
head -c 3000 /dev/urandom >random
seq -f 'line %.0f of a text that compresses well' 7000 >text

"$regenfs" init pool.yaml m{1..3} --code reed-solomon:n=3,k=2 --compress >/dev/null
"$regenfs" mount pool.yaml mnt
for folder in mnt expected; do
  dd if=text of=$folder/whole bs=1M status=none
  dd if=random of=$folder/whole bs=3000 seek=10 conv=notrunc status=none
  fallocate --punch-hole --offset 140000 --length 5000 $folder/whole
  dd if=text of=$folder/grown bs=8K count=2 status=none
  cp $folder/grown $folder/start
  dd if=text of=$folder/grown bs=8K skip=2 seek=2 count=3 conv=notrunc status=none
  dd if=text of=$folder/lines bs=100 count=30 status=none
  cp random $folder/random
done
"$regenfs" unmount mnt >/dev/null
tar --sort=name --format=posix -cJf "$saved/reed-solomon.tar.xz" m{1..3} expected
