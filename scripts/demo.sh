#!/bin/bash
# Shows regenfs at work in a temporary folder: nine members, one lost and rebuilt while the volume
# stays mounted, and then two more lost. Last, a pool of twelve rebuilds a member onto all the others,
# once with the layered code and once with Reed-Solomon.
# REGENFS names a program, to skip the build. REGENFS_DEMO_TREE and REGENFS_DEMO_MIB set the data.
set -euo pipefail
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

large_mib=${REGENFS_DEMO_MIB:-256}
tree=$(realpath -m "${REGENFS_DEMO_TREE:-/usr/include/linux}")

say() { printf '\n== %s\n' "$*"; }

show() {
  echo "\$ $*"
  "$@"
}

regenfs() { "$program" "$@"; }

# status ends with 1 for a degraded volume.
show_status() {
  local expected=$1 actual=0
  show regenfs status pool.yaml || actual=$?
  ((actual == expected)) || fail "status ended with $actual, not $expected"
}

verify() {
  diff -r --no-dereference "$tree" mnt/tree
  cmp large.bin mnt/large.bin
  echo "All $(find mnt -type f | wc -l) files equal their originals."
}

# spread NAME SPEC: fills a pool, loses its fullest member and spreads it. Leaves the report in
# NAME.txt.
spread() {
  local piece lost
  echo "\$ regenfs init $1.yaml $1/disk{1..12} --code $2"
  regenfs init "$1.yaml" "$1"/disk{1..12} --code "$2" >init.log 2>&1 || fail "$(<init.log)"
  # Each mount starts a segment, so that this small pool has several, as a full one would.
  for piece in piece-*; do
    regenfs mount "$1.yaml" mnt
    cp "$piece" mnt/
    regenfs unmount mnt >/dev/null
  done
  lost=$(du -s "$1"/disk* | sort -n | tail -1 | cut -f2)
  show rm -rf "$lost"
  echo "\$ regenfs repair $1.yaml --spread"
  regenfs repair "$1.yaml" --spread >repair.log 2>&1 || fail "$(<repair.log)"
  regenfs log "$1.yaml" >"$1.txt"
  regenfs mount "$1.yaml" mnt -o ro 2>/dev/null
  cat mnt/piece-* | cmp large.bin -
  regenfs unmount mnt >/dev/null
  rm -rf "$1"
}

# load_table NAME: what each member read and wrote, from the report.
load_table() {
  printf '%s\n' "$1"
  awk 'BEGIN { format = "%6s %10s %10s\n"; printf format, "Member", "Read", "Written" }
    $1 ~ /^([0-9]+|all)$/ && NF == 8 { rows[++count] = sprintf(format, $1, $5 " " $6, $7 " " $8) }
    END {
      for (i = 1; i < 12; i++) printf "%s", i < count ? rows[i] : "\n"
      printf "%s", rows[count]
    }' "$1.txt"
}

clean_up() {
  trap '' INT TERM HUP PIPE
  set +e
  cd /
  # This is harmless with nothing mounted, and a mount whose daemon has died cannot be tested for.
  regenfs unmount "$folder/mnt" >/dev/null 2>&1 || fusermount3 -uz "$folder/mnt" 2>/dev/null
  rm -rf --one-file-system "$folder"
}

[[ -c /dev/fuse ]] ||
  fail "there is no /dev/fuse; run 'modprobe fuse', or give the container that device"
if [[ -n ${REGENFS:-} ]]; then
  program=$(realpath "$(type -P "$REGENFS")")
else
  install_packages build
  say "Building regenfs"
  configure "$root/build"
  build "$root/build" regenfs
  program=$root/build/regenfs
fi
[[ -d $tree ]] || fail "there is no folder $tree to copy in; set REGENFS_DEMO_TREE to one"

folder=$(realpath "$(mktemp -d -t regenfs-demo.XXXXXX)")
trap clean_up EXIT
trap 'exit 129' HUP
trap 'exit 130' INT
trap 'exit 141' PIPE
trap 'exit 143' TERM
cd "$folder"

say "Make a volume of nine members in $folder, and mount it"
mkdir mnt
show regenfs init pool.yaml disk{1..9}
show regenfs mount pool.yaml mnt

say "Copy in a tree and a file of $large_mib MiB"
head -c "${large_mib}M" /dev/urandom >large.bin
show cp -R "$tree" mnt/tree
show cp large.bin mnt/
show sync mnt/large.bin

say "Delete a member while mounted: the files still read"
show rm -rf disk4
# Drop the kernel's copies, so that the bytes come through regenfs.
find mnt -type f -exec dd if={} iflag=nocache count=0 status=none \;
verify
show_status 1

say "Rebuild it, still mounted"
echo "$ regenfs repair pool.yaml"
regenfs repair pool.yaml >/dev/null # It prints what the log shows next.
show regenfs log pool.yaml
show_status 0

say "Delete two other members, so that the rebuilt one is needed, and mount afresh"
show regenfs unmount mnt
show rm -rf disk1 disk7
show regenfs mount pool.yaml mnt -o ro
verify
show regenfs unmount mnt

say "In a pool of twelve, rebuild a member into the free space of the others"
rm -rf disk?
split -n 12 large.bin piece-
spread layered layered:n=9,k=7,r=3
spread reed-solomon reed-solomon:n=9,k=7
echo
paste <(load_table layered) <(load_table reed-solomon) |
  awk -F'\t' '{ printf "%-36s%s\n", $1, $2 }'
echo
for name in layered reed-solomon; do
  printf '%-14s%s\n' "$name:" "$(grep -o '^Rebuilt [^:]*' "$name.txt")"
done
echo "The data still equals its original in both."

say "Done. Removing $folder"
