# shellcheck shell=bash
# Whether iostat agrees with the kernel, and what its counters cost.
# shellcheck disable=SC2154

iostat_size=${REGENFS_IOSTAT_SIZE:-1G}

# iostat_sum FILTER: adds up what jq's filter picks from the totals since the mount.
iostat_sum() { regenfs iostat "$work/mount" --json | jq "[$1] | add"; }

# counting_share TITLE LOAD...: the load prints its seconds. The share is an upper bound, as if no
# counting ran beside other work.
counting_share() {
  local taken operations
  remount
  taken=$("${@:2}")
  operations=$(iostat_sum '.. | .operations? // empty')
  awk -v title="$1" -v n="$operations" -v ns="$timer_nanoseconds" -v s="$taken" \
    'BEGIN { printf "| %s | %d | %.2f | %.2f%% |\n", title, n, s, n * ns / 1e7 / s }'
}

# fio_seconds FILE FIO_OPTION...: leaves out the time that fio takes to start.
fio_seconds() {
  fio --name=bench --filename="$work/mount/$1" --ioengine=psync --fallocate=none --iomem_align=4096 \
    --size="$iostat_size" --end_fsync=1 --output-format=json "${@:2}" |
    jq '.jobs[0] | (.read.runtime + .write.runtime) / 1000'
}

section_iostat_cost() {
  local timer_nanoseconds
  timer_nanoseconds=$("$programs/io_timer_bench")
  printf '\nCounting one operation takes %s ns.\n\n' "$timer_nanoseconds"
  printf '| Load | Operations counted | Seconds | Counting, at most |\n|---|--:|--:|--:|\n'
  pack_headers
  make_system regenfs
  counting_share "Write and fsync" fio_seconds large --rw=write --bs=1M
  counting_share "Read" fio_seconds large --rw=read --bs=1M
  counting_share "Random reads" fio_seconds large --rw=randread --bs=4k --number_ios=40000
  counting_share "Random writes" fio_seconds large --rw=randwrite --bs=4k --number_ios=40000
  rm "$work/mount/large"
  counting_share "Writes with fsync" fio_seconds journal --rw=write --bs=4k --fsync=1 --runtime=2 --size=32M
  counting_share "Eight writers with fsync" seconds fsync_rate 8
  counting_share "Untar" seconds untar "$work/mount/tree"
  counting_share "Read the tree" seconds read_tree
  counting_share "Delete it" seconds delete_tree
  counting_share "Four untars" seconds four_untars
  destroy_all
}

# compare_with_device TITLE read|write FIELD LOAD...: FIELD is that of the device's count of sectors.
compare_with_device() {
  local counts before after ours_before
  counts=/sys/dev/block/$(mountpoint -d "$work/system")/stat
  regenfs_unmount
  sync -f "$work/system"
  find "$work/system" -name '*.shard' -exec dd if={} iflag=nocache count=0 status=none \;
  regenfs_mount
  ours_before=$(iostat_sum ".members[].$2.bytes")
  before=$(awk -v field="$3" '{ print $field }' "$counts")
  "${@:4}" >/dev/null
  after=$(awk -v field="$3" '{ print $field }' "$counts")
  awk -v title="$1" -v ours=$(($(iostat_sum ".members[].$2.bytes") - ours_before)) \
    -v kernel=$(((after - before) * 512)) \
    'BEGIN { printf "| %s | %.1f | %.1f | %.3f |\n", title, ours / 1e6, kernel / 1e6, ours / kernel }'
}

section_iostat_device() {
  ((EUID == 0)) || fail "a loop device needs root"
  mkdir -p "$work/system"
  truncate -s 4G "$work/image"
  mkfs.ext4 -q -E lazy_itable_init=0,lazy_journal_init=0 "$work/image"
  mount -o loop "$work/image" "$work/system"
  regenfs_destroy() { umount "$work/system"; }
  make_system regenfs
  printf '\n| Load | Members in iostat, MB | Block device, MB | Ratio |\n|---|--:|--:|--:|\n'
  compare_with_device "Write and fsync" write 7 fio_seconds large --rw=write --bs=1M
  compare_with_device "Read" read 3 fio_seconds large --rw=read --bs=1M
  compare_with_device "Scrub" read 3 regenfs scrub "$work/mount"
  destroy_all
  unset -f regenfs_destroy
  rm "$work/image"
}
