#!/bin/bash
# save_troubles.sh PROGRAM: saves 1-troubles/ beside this script. It is never made again.
#
#   damaged      Encrypted with the file "key". A dry scrub has found damage on member 1, and the last
#                commit has a twin.
#   receiving    Killed half way through receiving changes to its snapshot "one". It also has a
#                scheduled snapshot.
#   lost.stream  The volume 1-lost-extents, as `send` writes it.
set -euo pipefail
regenfs=$(realpath "$1")
here=$(dirname "$(realpath "$0")")
saved=$here/1-troubles
mkdir "$saved"
work=/tmp/regenfs-troubles # The labels remember this.
mkdir "$work"
clean_up() {
  "$regenfs" unmount "$work/mnt" &>/dev/null || true
  rm -rf --one-file-system "$work"
}
trap clean_up EXIT
cd "$work"
mkdir mnt

(umask 077 && head -c 32 /dev/urandom >key)
"$regenfs" init pool.yaml m{1..3} --code reed-solomon:k=2 --key-file key &>/dev/null
"$regenfs" mount pool.yaml mnt --key-file key
seq 10000 >mnt/numbers
"$regenfs" unmount mnt
shard=$(find m1/shards -type f -printf '%s %p\n' | sort -n | tail -1 | cut -d' ' -f2)
dd if=/dev/zero of="$shard" bs=4096 seek=3 count=1 conv=notrunc status=none
"$regenfs" scrub pool.yaml --dry-run >/dev/null || true
tar --sort=name --format=posix -cJf "$saved/damaged.tar.xz" key m{1..3}
rm -r pool.yaml m{1..3}

"$regenfs" init source.yaml s{1..3} --code reed-solomon:k=2 &>/dev/null
"$regenfs" init pool.yaml m{1..3} --code reed-solomon:k=2 &>/dev/null
"$regenfs" mount source.yaml mnt
for name in a b c; do head -c 2M /dev/zero | tr '\0' $name >mnt/$name; done
"$regenfs" snapshot create source.yaml one >/dev/null
rm mnt/a
for name in b c; do head -c 2M /dev/zero | tr '\0' x >mnt/$name; done
"$regenfs" snapshot create source.yaml two >/dev/null
"$regenfs" unmount mnt
"$regenfs" send source.yaml one | "$regenfs" receive pool.yaml
"$regenfs" send source.yaml two --from one >changes
echo 'snapshots: {yearly: 1}' >>pool.yaml
"$regenfs" mount pool.yaml mnt -f &
daemon=$!
sleep 3
(head -c 3M changes && sleep 9) | "$regenfs" receive pool.yaml &
sleep 8 # For a commit.
kill -KILL $daemon
wait
"$regenfs" unmount mnt || true
tar --sort=name --format=posix -cJf "$saved/receiving.tar.xz" m{1..3}
rm -r pool.yaml m{1..3}

tar -xJf "$here/1-lost-extents/reed-solomon.tar.xz"
"$regenfs" import pool.yaml m{1..6} >/dev/null
"$regenfs" snapshot create pool.yaml lost >/dev/null
"$regenfs" send pool.yaml lost | xz >"$saved/lost.stream.xz"
