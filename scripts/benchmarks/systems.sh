# shellcheck shell=bash
# The filesystems under test. Each lives in $work/system and is mounted on $work/mount, one at a
# time. Each has NAME_make, NAME_mount and NAME_unmount, and may have NAME_destroy.
# shellcheck disable=SC2154

default_code=layered:n=9,k=7,d=8,r=3
system=
shared_mount= # allow_other, if a server of another user needs the mount.
loop_devices=()

# make_system NAME [ARGUMENT...]: makes and mounts it.
make_system() {
  system=$1
  mkdir -p "$work/system" "$work/mount"
  "${system}_make" "${@:2}"
  "${system}_mount"
}

# Leaves the mount's cache cold, and on a disk the members' too.
remount() {
  "${system}_unmount"
  drop_disk_cache
  "${system}_mount"
}

drop_disk_cache() {
  [[ $(stat -f -c %T "$work") != tmpfs ]] || return 0
  sync -f "$work"
  echo 3 >/proc/sys/vm/drop_caches || fail "cold reads from a disk need root"
}

# A virtual machine may hand free memory back to its host, and the first touch of such a page can
# cost more than the load being timed. So up to 3 GiB is touched and freed just before each load.
# A section whose loads are small may lower that.
touched_kibibytes=$((3 << 20))
touch_free_memory() {
  local kibibytes
  kibibytes=$(awk '$1 == "MemFree:" { print int($2 / 2) }' /proc/meminfo)
  dd if=/dev/zero of=/dev/null count=1 \
    bs=$((kibibytes < touched_kibibytes ? kibibytes : touched_kibibytes))K iflag=fullblock status=none
}

destroy_all() {
  [[ -n $system ]] || return 0
  if mountpoint -q "$work/mount"; then "${system}_unmount" || umount -l "$work/mount"; fi
  if declare -F "${system}_destroy" >/dev/null; then "${system}_destroy"; fi
  rm -rf --one-file-system "$work/system"
  system=
}

regenfs() { "$programs/regenfs" "$@"; }

# regenfs_make [SPEC [OPTION...]]: SPEC names its n.
regenfs_make() {
  local spec=${1:-$default_code} members=() number
  [[ $spec =~ n=([0-9]+) ]]
  for ((number = 1; number <= BASH_REMATCH[1]; number++)); do members+=("$work/system/$number"); done
  mount_options=("${@:2}")
  regenfs init "$work/system/pool.yaml" "${members[@]}" --code "$spec" "${@:2}" \
    >"$work/init.log" 2>&1 || fail "$(<"$work/init.log")"
}
regenfs_mount() {
  regenfs mount "$work/system/pool.yaml" "$work/mount" "${mount_options[@]}" \
    ${shared_mount:+-o "$shared_mount"} 2>"$work/mount.log" || fail "$(<"$work/mount.log")"
}
regenfs_unmount() { regenfs unmount "$work/mount" >/dev/null; }

regenfs_direct_io_make() {
  regenfs_make "$default_code"
  mount_options+=(-o direct_io)
}
regenfs_direct_io_mount() { regenfs_mount; }
regenfs_direct_io_unmount() { regenfs_unmount; }

regenfs_pid() { pgrep -f "regenfs mount $work/system/pool.yaml"; }

# Prints a field of the daemon's /proc status, in MiB.
regenfs_memory() {
  awk -v field="$1:" '$1 == field { print $2 / 1024 }' "/proc/$(regenfs_pid)/status"
}

# mergerfs in two modes. With cache.files=off it is faster at some loads, but mmap does not work.
mount_mergerfs() {
  mergerfs -o "cache.files=$1,use_ino,minfreespace=64M${shared_mount:+,$shared_mount}" \
    "$work/system/*" "$work/mount"
}
mergerfs_partial_make() { mkdir "$work"/system/{1..9}; }
mergerfs_partial_mount() { mount_mergerfs partial; }
mergerfs_partial_unmount() { fusermount3 -u "$work/mount"; }
mergerfs_off_make() { mergerfs_partial_make; }
mergerfs_off_mount() { mount_mergerfs off; }
mergerfs_off_unmount() { mergerfs_partial_unmount; }

btrfs_make() {
  local number
  for number in {1..9}; do
    truncate -s 2G "$work/system/$number"
    loop_devices+=("$(losetup --find --show "$work/system/$number")")
  done
  mkfs.btrfs -q -d raid6 -m raid1c3 "${loop_devices[@]}" >/dev/null 2>&1
}
btrfs_mount() {
  mount -t btrfs -o "$(printf 'device=%s,' "${loop_devices[@]}")noatime" "${loop_devices[0]}" \
    "$work/mount"
}
btrfs_unmount() { umount "$work/mount"; }
btrfs_destroy() {
  ((${#loop_devices[@]} == 0)) || losetup --detach "${loop_devices[@]}"
  loop_devices=()
}

# Runs only in the namespaces that scripts/bench makes for it.
start_glusterd() {
  local folder
  [[ ! -e $work/hosts ]] || return 0
  ip link set lo up
  ip address add 192.0.2.1/32 dev lo # It refuses bricks on 127.0.0.0/8.
  hostname bench
  printf '127.0.0.1 localhost\n192.0.2.1 bench\n' >"$work/hosts"
  mount --bind "$work/hosts" /etc/hosts
  for folder in /var/lib/glusterd /var/log/glusterfs /run; do
    mkdir -p "$folder"
    mount -t tmpfs none "$folder"
  done
  glusterd
}
glusterfs_make() {
  start_glusterd
  gluster --mode=script volume create pool disperse 6 redundancy 2 \
    "bench:$work"/system/{1..6} force >/dev/null
  gluster --mode=script volume start pool >/dev/null
}
glusterfs_mount() { mount -t glusterfs bench:/pool "$work/mount"; }
glusterfs_unmount() { umount "$work/mount"; }
glusterfs_destroy() {
  gluster --mode=script volume stop pool >/dev/null
  gluster --mode=script volume delete pool >/dev/null
}
