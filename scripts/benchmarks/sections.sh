# shellcheck shell=bash
# The default workloads. Each section_NAME prints its own tables.
# shellcheck disable=SC2154

# fio_rate bytes|operations FILE FIO_OPTION...: prints MB/s, or operations a second. With an
# empty FILE, the options name the files.
# Its buffer starts on a page, as cp's does: on some processors an unaligned one is the bottleneck.
fio_rate() {
  touch_free_memory
  fio --name=bench ${2:+--filename="$2"} --ioengine=psync --fallocate=none --randrepeat=1 \
    --iomem_align=4096 --output-format=terse --terse-version=3 "${@:3}" |
    awk -F';' -v unit="$1" '/^3;/ && $5 == 0 {
      print unit == "bytes" ? ($7 + $48) * 1024 / 1e6 : $8 + $49 }'
}

write_large() { fio_rate bytes "$work/mount/large" --rw=write --bs=1M --size="$1" --end_fsync=1; }
read_large() { fio_rate bytes "$work/mount/large" --rw=read --bs=1M --size=1G; }

# random_blocks randread|randwrite SIZE
random_blocks() {
  fio_rate operations "$work/mount/large" --rw="$1" --bs=4k --size="$2" --number_ios=40000 \
    --runtime=5 --end_fsync=1
}

pack_headers() { [[ -e $work/headers.tar ]] || tar -C /usr -cf "$work/headers.tar" include; }

# untar FOLDER. The last step makes regenfs commit.
untar() {
  mkdir -p "$1"
  tar -C "$1" -xf "$work/headers.tar" && sync "$1"
}
read_tree() { tar -C "$work/mount" -cf - tree | cat; }
delete_tree() { rm -rf "$work/mount/tree" && sync "$work/mount"; }

section_degraded() {
  local run count number healthy
  make_system regenfs
  write_large 1G >/dev/null
  for ((run = 0; run < runs; run++)); do
    for count in 0 1 2; do
      regenfs_unmount
      # Members differ in how much data they hold, so each run loses others.
      for ((number = 0; number < count; number++)); do
        mv "$work/system/$(((2 * run + 4 * number) % 9 + 1))"{,.away}
      done
      drop_disk_cache
      regenfs_mount
      if ((count == 0)); then
        healthy=$(read_large)
        record missing1 healthy "$healthy"
        record missing2 healthy "$healthy"
      else
        record "missing$count" degraded "$(read_large)"
        for number in "$work"/system/*.away; do mv "$number" "${number%.away}"; done
      fi
    done
  done
  destroy_all
  heading "Sequential read, MB/s" degraded healthy
  row missing1 "One member missing"
  row missing2 "Two members missing"
}

# Deletes a folder, runs the command that brings it back, and prints the MB/s at which it did.
rebuild_rate() {
  local taken
  find "$1" -mindepth 1 -delete
  drop_disk_cache
  touch_free_memory
  taken=$(seconds "${@:2}")
  quotient "$(du -sb "$1" | cut -f1)e-6" "$taken"
}

# regenfs_rebuild KEY SUBJECT SPEC FILL_COMMAND...
regenfs_rebuild() {
  make_system regenfs "$3"
  "${@:4}" >/dev/null
  regenfs_unmount
  record "$1" "$2" "$(rebuild_rate "$work/system/3" regenfs repair "$work/system/pool.yaml")"
  destroy_all
}

untar_many() {
  local copy
  for copy in {1..16}; do untar "$work/mount/$copy"; done
}

snapraid_rebuild() {
  local disk folder=$work/snapraid
  local snapraid=(snapraid -c "$folder/conf" -q --test-skip-device --test-skip-self)
  mkdir -p "$folder"/{1..7}
  {
    printf 'parity %s\n2-parity %s\n' "$folder"/parity{1,2}
    printf 'content %s\n' "$folder"/content{1..3}
    for disk in {1..7}; do
      echo "data d$disk $folder/$disk"
      fio_rate bytes "$folder/$disk/large" --rw=write --bs=1M --size=292M --refill_buffers >/dev/null
    done
  } >"$folder/conf"
  "${snapraid[@]}" sync >/dev/null 2>&1
  record rebuild snapraid "$(rebuild_rate "$folder/3" "${snapraid[@]}" -d d3 fix 2>/dev/null)"
  rm -rf "$folder"
}

section_rebuild() {
  local run
  pack_headers
  for ((run = 0; run < runs; run++)); do
    regenfs_rebuild rebuild layered "$default_code" write_large 2G
    regenfs_rebuild rebuild reed-solomon reed-solomon:n=9,k=7 write_large 2G
    snapraid_rebuild
    regenfs_rebuild small small-files "$default_code" untar_many
  done
  record small one-file "$(median rebuild layered)"
  heading "Rebuild, MB/s rebuilt" layered reed-solomon snapraid
  row rebuild "One member of nine, 2 GiB of data"
  heading "Rebuild, MB/s rebuilt" small-files one-file
  row small "16 copies of the headers"
}

section_encrypted() {
  local run kind options
  (umask 077 && head -c 32 /dev/urandom >"$work/key")
  for ((run = 0; run < runs; run++)); do
    for kind in encrypted plain; do
      options=()
      [[ $kind == plain ]] || options=(--key-file "$work/key")
      make_system regenfs "$default_code" "${options[@]}"
      record write "$kind" "$(write_large 1G)"
      remount
      record read "$kind" "$(read_large)"
      destroy_all
    done
  done
  heading "Sequential, MB/s" encrypted plain
  row write "Write 1 GiB and fsync"
  row read "Read it"
}

section_reshape() {
  local run
  for ((run = 0; run < runs; run++)); do
    make_system regenfs reed-solomon:n=6,k=4
    write_large 1G >/dev/null
    touch_free_memory
    record move reshape "$(quotient 1073.74 "$(seconds regenfs reshape "$work/system/pool.yaml" \
      --add "$work/system/7" --add "$work/system/8" --add "$work/system/9" 2>/dev/null)")"
    rm "$work/mount/large"
    regenfs gc "$work/system/pool.yaml" >/dev/null
    record move write "$(write_large 1G)"
    destroy_all
  done
  heading "Reshape, MB/s" reshape write
  row move "1 GiB from Reed-Solomon 4+2 to the default for nine"
}

section_throttled() {
  echo
  "$programs/throttled_bench" "$work/throttled"
  rm -rf "$work/throttled"
}

section_slow_member() {
  echo
  "$programs/slow_member_bench" "$work/slow-member"
  rm -rf "$work/slow-member"
}

section_stall() {
  echo
  "$programs/stall_bench" "$work/stall"
  rm -rf "$work/stall"
}
