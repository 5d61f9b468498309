# shellcheck shell=bash
# Whether iostat agrees with the kernel, and what its counters cost.
# shellcheck disable=SC2154,SC2034

iostat_size=${REGENFS_IOSTAT_SIZE:-1G}

# iostat_sum FILTER: adds up what jq's filter picks from the totals since the mount.
iostat_sum() { regenfs iostat "$work/mount" --json | jq "[$1] | add"; }

counted_operations() { iostat_sum '.. | .operations? // empty'; }

# share_row TITLE OPERATIONS SECONDS: the share is an upper bound, as if no counting ran beside other work.
share_row() {
  awk -v title="$1" -v n="$2" -v ns="$timer_nanoseconds" -v s="$3" \
    'BEGIN { printf "| %s | %d | %.2f | %.2f%% |\n", title, n, s, n * ns / 1e7 / s }'
}

# counting_share TITLE LOAD...: the load prints its seconds.
counting_share() {
  local taken
  remount
  taken=$("${@:2}")
  share_row "$1" "$(counted_operations)" "$taken"
}

# fio_seconds FILE FIO_OPTION...: leaves out the time that fio takes to start.
fio_seconds() {
  fio --name=bench --filename="$work/mount/$1" --ioengine=psync --fallocate=none --iomem_align=4096 \
    --size="$iostat_size" --end_fsync=1 --output-format=json "${@:2}" |
    jq '.jobs[0] | (.read.runtime + .write.runtime) / 1000'
}

# Eight writers, each with a file of its own.
eight_writers_seconds() {
  # shellcheck disable=SC2016 # fio expands it.
  fio --name=bench --directory="$work/mount" --filename_format='$jobnum' --numjobs=8 \
    --group_reporting --ioengine=psync --fallocate=none --rw=write --bs=4k --size=4M --fsync=1 \
    --runtime=2 --output-format=json | jq '.jobs[0].write.runtime / 1000'
}

# large_file_shares PREFIX
large_file_shares() {
  counting_share "$1write and fsync" fio_seconds large --rw=write --bs=1M "${@:2}"
  counting_share "$1read" fio_seconds large --rw=read --bs=1M
  counting_share "$1random reads" fio_seconds large --rw=randread --bs=4k --number_ios=40000
}

# small_file_shares PREFIX
small_file_shares() {
  counting_share "$1random writes" fio_seconds large --rw=randwrite --bs=4k --number_ios=40000
  counting_share "$1writes with fsync" fio_seconds journal --rw=write --bs=4k --fsync=1 --runtime=2 --size=32M
  counting_share "$1untar" seconds untar "$work/mount/tree"
  counting_share "$1read the tree" seconds read_tree
  counting_share "$1delete it" seconds delete_tree
}

# The server has the mount open, so this counts from a moment of its own and does not remount.
database_share() {
  local before
  prepare_postgres
  make_system regenfs layered:n=6,k=4,d=5,r=3
  start_postgres
  before=$(counted_operations)
  run_pgbench 5 >/dev/null
  share_row pgbench $(($(counted_operations) - before)) 5
  stop_postgres
  destroy_all
  shared_mount=
}

section_iostat_cost() {
  local timer_nanoseconds action
  timer_nanoseconds=$("$programs/io_timer_bench")
  printf '\nCounting one operation takes %s ns.\n\n' "$timer_nanoseconds"
  printf '| Load | Operations counted | Seconds | Counting, at most |\n|---|--:|--:|--:|\n'
  pack_headers
  make_system regenfs
  large_file_shares ""
  regenfs_unmount
  rm -r "$work/system/3"
  regenfs_mount
  counting_share "read, one member missing" fio_seconds large --rw=read --bs=1M
  counting_share rebuild seconds regenfs repair "$work/mount"
  small_file_shares ""
  counting_share reshape seconds regenfs reshape "$work/mount" --code reed-solomon:k=7
  destroy_all

  make_system regenfs
  counting_share "eight writers with fsync" eight_writers_seconds
  counting_share "four untars" seconds four_untars
  destroy_all
  make_system regenfs
  for action in create read list delete; do
    counting_share "many files: $action" seconds "$programs/many_files" "$action" "$work/mount" 100000 1000
  done
  destroy_all

  (umask 077 && head -c 32 /dev/urandom >"$work/key")
  make_system regenfs "$default_code" --key-file "$work/key"
  large_file_shares "encrypted: "
  destroy_all
  make_system regenfs
  echo 'compression: zstd' >>"$work/system/pool.yaml"
  large_file_shares "compressed: " --buffer_compress_percentage=70
  destroy_all

  start_busy_loops
  make_system regenfs
  large_file_shares "busy: "
  small_file_shares "busy: "
  destroy_all
  end_busy_loops
  ((EUID != 0)) || database_share
}

# Prints the bytes so far by three counts: iostat's, the kernel's for the daemon, and the device's.
# byte_counts read|write
byte_counts() {
  local field=3
  [[ $1 == read ]] || field=7
  echo "$(iostat_sum ".members[].$1.bytes")" \
    "$(awk -v name="$1_bytes:" '$1 == name { print $2 }' "/proc/$(regenfs_pid)/io")" \
    "$(awk -v field="$field" '{ printf "%.0f", $field * 512 }' \
      "/sys/dev/block/$(mountpoint -d "$work/system")/stat")"
}

# compare_with_device TITLE read|write LOAD...
compare_with_device() {
  local before
  regenfs_unmount
  sync -f "$work/system"
  find "$work/system" -name '*.shard' -exec dd if={} iflag=nocache count=0 status=none \;
  regenfs_mount
  before=$(byte_counts "$2")
  "${@:3}" >/dev/null
  echo "$before $(byte_counts "$2")" | awk -v title="$1" '{
    ours = $4 - $1
    printf "| %s | %.1f | %.3f | %.3f |\n", title, ours / 1e6, ours / ($5 - $2), ours / ($6 - $3) }'
}

section_iostat_device() {
  ((EUID == 0)) || fail "a loop device needs root"
  mkdir -p "$work/system"
  truncate -s 4G "$work/image"
  mkfs.ext4 -q -E lazy_itable_init=0,lazy_journal_init=0 "$work/image"
  mount -o loop "$work/image" "$work/system"
  # shellcheck disable=SC2317 # destroy_all calls it.
  regenfs_destroy() { umount "$work/system"; }
  make_system regenfs
  printf '\n| Load | Members in iostat, MB | Ratio to /proc/PID/io | Ratio to the device |\n'
  printf '|---|--:|--:|--:|\n'
  compare_with_device "Write and fsync" write fio_seconds large --rw=write --bs=1M
  compare_with_device "Read" read fio_seconds large --rw=read --bs=1M
  compare_with_device "Scrub" read regenfs scrub "$work/mount"
  compare_with_device "Random reads" read fio_seconds large --rw=randread --bs=4k --number_ios=5000
  compare_with_device "Random writes" write fio_seconds large --rw=randwrite --bs=4k --number_ios=5000
  compare_with_device "Writes with fsync" write fio_seconds journal --rw=write --bs=4k --fsync=1 \
    --size=2M
  destroy_all
  unset -f regenfs_destroy
  rm "$work/image"
}
