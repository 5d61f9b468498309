# shellcheck shell=bash
# Ordinary file work, by one client and by several, on an idle and on a busy machine.
# shellcheck disable=SC2154

busy_loops=()

# fsync_rate WRITERS: each has a file of its own.
fsync_rate() {
  mkdir "$work/mount/journals$1"
  # shellcheck disable=SC2016 # fio expands it.
  fio_rate operations "" --directory="$work/mount/journals$1" --filename_format='$jobnum' \
    --numjobs="$1" --group_reporting --rw=write --bs=4k --size=$((32 / $1))M --fsync=1 --runtime=2
}

four_untars() {
  local copy clients=()
  for copy in {1..4}; do
    untar "$work/mount/tree$copy" &
    clients+=($!)
  done
  for copy in "${clients[@]}"; do wait "$copy" || return; done
}

# file_workloads PREFIX SYSTEM: records each figure under a key that starts with PREFIX.
file_workloads() {
  make_system "$2"
  record "$1write" "$2" "$(write_large 1G)"
  remount
  record "$1read" "$2" "$(read_large)"
  remount
  record "$1randread" "$2" "$(random_blocks randread 1G)"
  record "$1randwrite" "$2" "$(random_blocks randwrite 1G)"
  record "$1fsync" "$2" "$(fsync_rate 1)"
  touch_free_memory
  record "$1untar" "$2" "$(seconds untar "$work/mount/tree")"
  remount
  touch_free_memory
  record "$1tree" "$2" "$(seconds read_tree)"
  remount
  record "$1delete" "$2" "$(seconds delete_tree)"
  if ((${#busy_loops[@]} == 0)); then
    record "$1fsyncs" "$2" "$(fsync_rate 8)"
    touch_free_memory
    record "$1untars" "$2" "$(seconds four_untars)"
  fi
  destroy_all
}

# one_client_rows PREFIX
one_client_rows() {
  row "$1write" "Write 1 GiB and fsync, MB/s"
  row "$1read" "Read it, MB/s"
  row "$1randread" "Random 4 KiB reads a second"
  row "$1randwrite" "Random 4 KiB writes a second"
  row "$1fsync" "4 KiB writes with fsync a second"
  row "$1untar" "Untar the system's C headers ($(tar -tf "$work/headers.tar" | wc -l) entries), s" time
  row "$1tree" "Read that tree, s" time
  row "$1delete" "Delete it, s" time
}

section_files() {
  local run name
  pack_headers
  for ((run = 0; run < runs; run++)); do
    for name in regenfs mergerfs_partial mergerfs_off "${peers[@]}"; do
      # One run of GlusterFS takes minutes, and is far from the others.
      if [[ $name != glusterfs ]] || ((run == 0)); then file_workloads "" "$name"; fi
    done
    make_system regenfs_direct_io
    record write regenfs_direct_io "$(write_large 1G)"
    remount
    record read regenfs_direct_io "$(read_large)"
    destroy_all
  done
  heading "Idle machine" regenfs mergerfs_partial mergerfs_off "${peers[@]}"
  one_client_rows ""
  row fsyncs "Eight writers with fsync on eight files, a second"
  row untars "Four untars at once, s" time
  heading "Without the page cache" regenfs_direct_io mergerfs_off
  row write "Write 1 GiB and fsync, MB/s"
  row read "Read it, MB/s"
}

end_busy_loops() {
  ((${#busy_loops[@]} == 0)) || kill "${busy_loops[@]}" 2>/dev/null || true
  busy_loops=()
}

start_busy_loops() {
  local core
  for ((core = 0; core < $(nproc); core++)); do
    sh -c 'while :; do :; done' &
    busy_loops+=($!)
  done
}

section_busy() {
  local run name
  pack_headers
  start_busy_loops
  for ((run = 0; run < runs; run++)); do
    for name in regenfs mergerfs_partial; do file_workloads busy_ "$name"; done
  done
  end_busy_loops
  heading "A busy loop on each core" regenfs mergerfs_partial
  one_client_rows busy_
}
