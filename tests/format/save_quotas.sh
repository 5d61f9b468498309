#!/bin/bash
# save_quotas.sh PROGRAM: saves 1-quotas/reed-solomon beside this script. It is never made again.
#
# It has nested quotas, a reservation, flags and birth times. Run it as root.
set -euo pipefail
regenfs=$(realpath "$1")
saved=$(dirname "$(realpath "$0")")/1-quotas/reed-solomon.tar.xz
[[ ! -e $saved ]]
work=/tmp/regenfs-quotas # The labels remember this.
mkdir "$work"
trap '"$regenfs" unmount "$work/mnt" &>/dev/null || true; rm -rf --one-file-system "$work"' EXIT

mkdir -p "$work/mnt" "$(dirname "$saved")"
cd "$work"
"$regenfs" init pool.yaml m{1..3} --code reed-solomon:k=2 >/dev/null
"$regenfs" mount pool.yaml mnt
mkdir -p mnt/home/ann
printf 'fixed' >mnt/home/ann/fixed
ln mnt/home/ann/fixed mnt/home/again
chattr +id mnt/home/again
fallocate -l 8192 mnt/home/reserved
printf 'data' | dd of=mnt/home/reserved conv=notrunc bs=1 seek=4000 status=none
mkfifo mnt/pipe
"$regenfs" quota pool.yaml /home 16K >/dev/null
"$regenfs" quota pool.yaml /home/ann 4K >/dev/null
(cd mnt && stat -c '%n %.9W' home pipe home/again) >"$(dirname "$saved")/births.txt"
"$regenfs" unmount mnt
tar --sort=name --format=posix -cJf "$saved" m{1..3}
