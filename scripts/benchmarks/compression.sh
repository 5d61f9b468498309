# shellcheck shell=bash
# A compressed volume beside the same volume uncompressed, and beside the zstd program. The text is
# the system's C headers as one tar file, and the random data is as long.
# shellcheck disable=SC2034,SC2154

# make_compressed on|off
make_compressed() {
  system=regenfs
  mkdir -p "$work/system" "$work/mount"
  regenfs_make
  [[ $1 == off ]] || echo "compression: zstd" >>"$work/system/pool.yaml"
  regenfs_mount
}

# Prints the MB in the members' shards, without the overhead of the default code, 36/23.
stored_megabytes() {
  du -cb "$work"/system/*/shards | awk 'END { print $1 * 23 / 36 / 1e6 }'
}

# megabytes_a_second COMMAND...: for a command that handles as many bytes as the tar file has.
megabytes_a_second() {
  quotient "$(stat -c %s "$work/headers.tar")" "$(seconds "$@")e6"
}

copy_in() { dd if="$1" of="$work/mount/large" bs="${2:-1M}" conv=fsync status=none; }
copy_out() { dd if="$work/mount/large" of=/dev/null bs=1M status=none; }
pack_with_zstd() { zstd -q -3 -T2 -c "$work/headers.tar"; }
unpack_with_zstd() { zstd -q -d -c "$work/headers.tar.zst"; }

# compression_speeds on|off
compression_speeds() {
  local data file
  for data in random text; do
    file=$work/random
    [[ $data == random ]] || file=$work/headers.tar
    make_compressed "$1"
    touch_free_memory
    record "write-$data" "$1" "$(megabytes_a_second copy_in "$file")"
    regenfs_unmount
    record "room-$data" "$1" "$(stored_megabytes)"
    drop_disk_cache
    regenfs_mount
    touch_free_memory
    record "read-$data" "$1" "$(megabytes_a_second copy_out)"
    cmp "$file" "$work/mount/large"
    if [[ $data == text ]]; then
      remount
      record randread-text "$1" "$(fio_rate operations "$work/mount/large" --rw=randread --bs=4k \
        --number_ios=8000)"
    fi
    destroy_all
  done
}

# room_after on|off KEY COMMAND...: records the room that a new volume takes after the command.
room_after() {
  make_compressed "$1"
  "${@:3}"
  regenfs_unmount
  record "$2" "$1" "$(stored_megabytes)"
  destroy_all
}

collect_garbage() { regenfs gc "$work/system/pool.yaml" >/dev/null; }

write_log() {
  head -c 20000000 "$work/headers.tar" | dd of="$work/mount/large" obs=100 status=none
  collect_garbage
}

# Overwrites two thirds of the blocks, at random, and keeps a copy of the result.
overwrite_all_over() {
  copy_in "$work/headers.tar"
  fio_rate operations "$work/mount/large" --rw=randwrite --bs=4k --norandommap \
    --buffer_compress_percentage=80 --refill_buffers >/dev/null
  collect_garbage
  cp "$work/mount/large" "$work/overwritten"
}

# Prints the MB that zstd makes of standard input, in pieces of 128 KiB.
zstd_in_pieces() {
  mkdir "$work/pieces"
  split -b 128K -a 4 - "$work/pieces/"
  quotient "$(zstd -q -3 -c "$work"/pieces/* | wc -c)" 1e6
  rm -r "$work/pieces"
}

section_compression() {
  local run setting touched_kibibytes=$((1 << 20))
  pack_headers
  head -c "$(stat -c %s "$work/headers.tar")" /dev/urandom >"$work/random"
  pack_with_zstd >"$work/headers.tar.zst"
  for ((run = 0; run < runs; run++)); do
    for setting in on off; do compression_speeds "$setting"; done
    record write-text zstd "$(megabytes_a_second pack_with_zstd)"
    record read-text zstd "$(megabytes_a_second unpack_with_zstd)"
  done
  rm "$work/random" "$work/headers.tar.zst"
  heading "Compression" on off
  row write-random "Write random data, MB/s"
  row read-random "Read it, MB/s"
  row write-text "Write text, MB/s"
  row read-text "Read it, MB/s"
  row randread-text "Random 4 KiB reads of it a second"
  row room-random "Room for the random data, MB"
  row room-text "Room for the text, MB"
  heading "Beside the zstd program" on zstd
  row write-text "Write text, beside \`zstd -3 -T2\`, MB/s"
  row read-text "Read it, beside \`zstd -d\`, MB/s"
}

section_compression_room() {
  local setting whole
  pack_headers
  whole=$(zstd_in_pieces <"$work/headers.tar")
  room_after on tar-1M copy_in "$work/headers.tar"
  record tar-1M zstd "$whole"
  room_after on tar-10K copy_in "$work/headers.tar" 10K
  record tar-10K zstd "$whole"
  room_after on tar-4K copy_in "$work/headers.tar" 4K
  record tar-4K zstd "$whole"
  room_after on log write_log
  record log zstd "$(head -c 20000000 "$work/headers.tar" | zstd_in_pieces)"
  heading "Room in MB, beside \`zstd -3\` in pieces of 128 KiB" on zstd
  row tar-1M "The tar file, in writes of 1 MiB"
  row tar-10K "The same in writes of 10 KiB, as \`tar\` makes them"
  row tar-4K "The same in writes of 4 KiB"
  row log "20 MB of it in writes of 100 bytes, after \`gc\`"

  for setting in on off; do room_after "$setting" files untar "$work/mount/tree"; done
  heading "Room in MB" on off
  row files "The headers as separate files"

  room_after on overwritten overwrite_all_over
  make_compressed on
  copy_in "$work/overwritten"
  regenfs_unmount
  record overwritten fresh "$(stored_megabytes)"
  destroy_all
  heading "Room in MB" on fresh
  row overwritten "The tar file after random overwrites of 4 KiB and \`gc\`"
}
