# shellcheck shell=bash
# The processor time that each load costs, beside another build of regenfs. Each load has a mount of
# its own, and the daemon's whole life counts, so work that is put off until the unmount is included.
# shellcheck disable=SC2154

# timed COMMAND...: leaves its user and system seconds in $work/cpu.
timed() { /usr/bin/time -f '%U %S' -o "$work/cpu" "$@"; }
cpu_seconds() { awk '{ print $1 + $2 }' "$work/cpu"; }

# cpu_of_load KEY BUILD COMMAND...
cpu_of_load() {
  local daemon
  timed "$programs/regenfs" mount --foreground "$work/system/pool.yaml" "$work/mount" \
    "${mount_options[@]}" 2>"$work/mount.log" &
  daemon=$!
  until mountpoint -q "$work/mount"; do
    kill -0 "$daemon" 2>/dev/null || fail "$(<"$work/mount.log")"
    sleep 0.02
  done
  "${@:3}" >/dev/null
  regenfs_unmount
  wait "$daemon"
  record "cpu-$1" "$2" "$(cpu_seconds)"
}

# cpu_of_command KEY BUILD COMMAND [ARGUMENT...]
cpu_of_command() {
  touch_free_memory
  timed "$programs/regenfs" "$3" "$work/system/pool.yaml" "${@:4}" >/dev/null 2>&1
  record "cpu-$1" "$2" "$(cpu_seconds)"
}

small_fsyncs() {
  fio_rate operations "$work/mount/journal" --rw=write --bs=4k --size=16M --fsync=1
}

# cpu_loads BUILD FOLDER
cpu_loads() {
  local programs=$2
  make_system regenfs
  regenfs_unmount
  cpu_of_load write "$1" write_large 1G
  cpu_of_load read "$1" read_large
  rm -rf "$work/system/3"
  cpu_of_load degraded "$1" read_large
  cpu_of_command rebuild "$1" repair
  cpu_of_load randread "$1" random_blocks randread 1G
  cpu_of_load randwrite "$1" random_blocks randwrite 1G
  cpu_of_load fsync "$1" small_fsyncs
  touch_free_memory
  cpu_of_load untar "$1" untar "$work/mount/tree"
  cpu_of_load tree "$1" read_tree
  cpu_of_load delete "$1" delete_tree
  destroy_all

  make_system regenfs reed-solomon:n=6,k=4 --key-file "$work/key"
  regenfs_unmount
  cpu_of_load encrypted "$1" write_large 1G
  cpu_of_command reshape "$1" reshape --key-file "$work/key" \
    --add "$work/system/7" --add "$work/system/8" --add "$work/system/9"
  destroy_all
}

section_cpu() {
  local run
  [[ -x $other_build/regenfs ]] || fail "the section cpu needs --against BUILD_FOLDER"
  pack_headers
  (umask 077 && head -c 32 /dev/urandom >"$work/key")
  for ((run = 0; run < runs; run++)); do
    cpu_loads this "$programs"
    cpu_loads other "$other_build"
  done
  heading "Processor seconds" this other
  row cpu-write "Write 1 GiB and fsync"
  row cpu-read "Read it"
  row cpu-degraded "Read it with one member missing"
  row cpu-rebuild "Rebuild that member"
  row cpu-randread "40,000 random 4 KiB reads"
  row cpu-randwrite "40,000 random 4 KiB writes"
  row cpu-fsync "4,096 writes of 4 KiB with fsync"
  row cpu-untar "Untar the system's C headers"
  row cpu-tree "Read that tree"
  row cpu-delete "Delete it"
  row cpu-encrypted "Write 1 GiB, encrypted"
  row cpu-reshape "Reshape that"
}
