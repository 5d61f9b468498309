# shellcheck shell=bash
# The sections on how regenfs fares as a volume grows. All sizes of volume are made first, so that the
# short workloads can take turns on them.
# shellcheck disable=SC2034,SC2154

# park SUBJECT: unmounts the volume and sets it aside.
park() {
  regenfs_unmount
  mv "$work/system" "$work/parked-$1"
}

# unpark KEY SUBJECT: mounts it again, cold, and records how long that took.
unpark() {
  system=regenfs
  mv "$work/parked-$2" "$work/system"
  drop_disk_cache
  record "mount-$1" "$2" "$(quotient "$(seconds regenfs_mount)" 0.001)"
}

# The daemon's read and write system calls so far.
disk_calls() {
  awk '/^sysc/ { calls += $2 } END { print calls }' "/proc/$(regenfs_pid)/io"
}

record_memory() {
  record "peak-$1" "$2" "$(regenfs_memory VmHWM)"
  echo 2 >/proc/sys/vm/drop_caches || fail "this section needs root"
  sleep 3 # The kernel forgets inodes in the background.
  record "memory-$1" "$2" "$(regenfs_memory VmRSS)"
}

# many_files ACTION SUBJECT
many_files() {
  local files=${2//,/} per_folder=1000
  if [[ $2 == one-folder ]]; then files=1000000 per_folder=1000000; fi
  record "$1" "$2" "$("$programs/many_files" "$1" "$work/mount" "$files" "$per_folder")"
}

section_many_files() {
  local run action size sizes=("100,000" "1,000,000" one-folder)
  for size in "${sizes[@]}"; do
    make_system regenfs
    many_files create "$size"
    record_memory files "$size"
    park "$size"
  done
  for ((run = 0; run < runs; run++)); do
    for action in read list; do
      for size in "${sizes[@]}"; do
        unpark files "$size"
        many_files "$action" "$size"
        park "$size"
      done
    done
  done
  for size in "${sizes[@]}"; do
    unpark files "$size"
    many_files delete "$size"
    destroy_all
  done
  heading Files "${sizes[@]}"
  row create "Create and write, µs" time
  row read "Open and read at random, µs" time
  row list "List, µs an entry" time
  row delete "Delete, µs" time
  row mount-files "Mount, ms" time
  row peak-files "The daemon at its peak, MiB" time
  row memory-files "The daemon once the kernel has dropped its caches, MiB" time
}

section_large_file() {
  local run action idle size sizes=(2G 20G)
  for size in "${sizes[@]}"; do
    make_system regenfs
    record sequential "$size" "$(quotient 1048576 "$(write_large "$size")")"
    record_memory bytes "$size"
    park "$size"
  done
  for action in randread randwrite; do
    for ((run = 0; run < runs; run++)); do
      for size in "${sizes[@]}"; do
        unpark bytes "$size"
        record "$action" "$size" "$(quotient 1e6 "$(random_blocks "$action" "$size")")"
        park "$size"
      done
    done
  done
  for size in "${sizes[@]}"; do
    unpark bytes "$size"
    random_blocks randwrite "$size" >/dev/null
    sleep 10 # For the last commit and collection.
    idle=$(disk_calls)
    sleep 10
    record idle "$size" $(($(disk_calls) - idle))
    regenfs_unmount
    rm -rf "$work/system/3"
    /usr/bin/time -f %M -o "$work/time" "$programs/regenfs" repair "$work/system/pool.yaml" \
      &>"$work/repair.log" || fail "$(<"$work/repair.log")"
    record repair "$size" "$(quotient "$(<"$work/time")" 1024)"
    destroy_all
  done
  heading "One file" "${sizes[@]}"
  row sequential "Write 1 MiB, µs" time
  row randread "Random 4 KiB read, µs" time
  row randwrite "Random 4 KiB write, µs" time
  row mount-bytes "Mount, ms" time
  row peak-bytes "The daemon at its peak, MiB" time
  row repair "Repair at its peak, MiB" time
  echo
  echo "Reads and writes by an idle daemon in 10 s: $(median idle 2G) and $(median idle 20G)"
}
