#!/bin/bash
# save_volumes.sh PROGRAM FOLDER: saves small volumes written by PROGRAM, as root, in a new FOLDER.
# Each release with a new format adds a folder. Those of earlier formats are never made again.
set -euo pipefail
regenfs=$(realpath "$1")
mkdir "$2"
saved=$(realpath "$2")
work=/tmp/regenfs-volumes # The labels remember this.
mkdir "$work"
trap '"$regenfs" unmount "$work/mnt" &>/dev/null || true; rm -rf --one-file-system "$work"' EXIT
cd "$work"
mkdir mnt

pack() { tar --sort=name --xattrs --acls --sparse --format=posix -cJf "$saved/$1.tar.xz" "${@:2}"; }

# The large file makes frames whose symbols are whole blocks, and its short period keeps them small
# once they are compressed.
make_tree() {
  mkdir -p "$1"/{folder/inner,empty}
  (
    cd "$1"
    head -c 6000 /dev/urandom >random
    head -c "$2" <(yes "$(head -c 45 /dev/urandom | base64)") >large
    echo "two names" >folder/inner/linked
    ln folder/inner/linked second-name
    ln -s folder/inner/linked link
    : >$'odd \xff name'
    echo "after a hole" | dd of=sparse bs=1M seek=1 status=none
    mkfifo fifo
    setfattr -n user.colour -v green random
    setfacl -m u:1234:rw folder/inner/linked
    chown 1234:5678 sparse
    chmod 1777 empty
    find . -exec touch -h -d '2001-02-03 04:05:06.123456789 UTC' {} +
  )
}

# begin NAME TREE MEMBERS INIT_OPTION...: leaves the volume mounted.
begin() {
  mkdir -p "$1"
  mapfile -t members < <(seq -f "$work/$1/m%g" "$3")
  "$regenfs" init "$1/pool.yaml" "${members[@]}" "${@:4}" &>/dev/null
  [[ ! -e $1/key ]] || echo "key_file: key" >>"$1/pool.yaml"
  "$regenfs" mount "$1/pool.yaml" mnt
  cp -a "$2" mnt/tree
}

# The test makes a config of its own from the labels.
finish() {
  "$regenfs" unmount mnt >/dev/null
  rm -f "$1"/pool.*
  pack "$1" -C "$1" .
}

plain() {
  begin "$1" tree "$2" --code "$3"
  finish "$1"
}

make_tree tree 5000000
make_tree small-tree 150000
make_tree wide-tree 150000
# Enough pages of metadata for a page map of two levels.
seq -f "wide-tree/folder/$(printf 'n%.0s' {1..240})%g" 3000 | xargs touch
pack tree tree small-tree wide-tree

plain reed-solomon 6 reed-solomon:k=4
plain pm-mbr 6 pm-mbr:k=3,d=4
plain pm-msr 8 pm-msr:k=3,d=7
plain miser 6 miser:k=3,d=5
plain layered 9 layered:k=7,d=8,r=3
plain layered-searched 7 layered:k=4,d=5,r=4
plain layered-gabidulin 9 layered:k=7,d=8,r=3,outer=gabidulin
plain layered-msr 8 layered-msr:k=6,d=7,r=4
plain clay 6 clay:k=4,d=5

mkdir encrypted
echo "the key of a saved volume" >encrypted/key
chmod 600 encrypted/key
begin encrypted small-tree 3 --code reed-solomon:k=2 --key-file encrypted/key
finish encrypted

# Killed after an fsync, with a member that missed it and a file that has no name.
mkdir crashed
"$regenfs" init crashed/pool.yaml "$work"/crashed/m{1..7} &>/dev/null
mv crashed/m2 away
"$regenfs" mount -f crashed/pool.yaml mnt 2>/dev/null &
until mountpoint -q mnt; do sleep 0.1; done
cp -a small-tree mnt/tree
exec 3>mnt/orphan
echo "open but unlinked" >&3
rm mnt/orphan
sync mnt
kill -KILL $!
wait || true
exec 3>&-
mv away crashed/m2
finish crashed

# With a past: a member that a reshape removed, a scrub, later changes, and an unfinished repair.
begin aged wide-tree 5 --code reed-solomon:k=2
"$regenfs" reshape aged/pool.yaml --remove 5 --code reed-solomon:k=2 &>/dev/null
"$regenfs" scrub aged/pool.yaml >/dev/null
cp -a wide-tree/random mnt/tree/random
"$regenfs" unmount mnt >/dev/null
rm -r aged/m2 aged/m5
timeout 2 "$regenfs" repair aged/pool.yaml --limit-rate 200K &>/dev/null || true
"$regenfs" mount aged/pool.yaml mnt -o ro 2>/dev/null
finish aged

# Stopped with data in both layouts, one member leaving and two joining.
begin reshaping tree 6 --code reed-solomon:k=4
sync mnt
"$regenfs" reshape reshaping/pool.yaml --remove 2 --add "$work/reshaping/m7" \
  --add "$work/reshaping/m8" --limit-rate 500K &>/dev/null &
until "$regenfs" status reshaping/pool.yaml --json | grep -q old_code; do sleep 0.1; done
sleep 1
kill -TERM $!
wait || true
finish reshaping
