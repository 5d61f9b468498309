# shellcheck shell=bash
# What snapshots cost in time and room.
# shellcheck disable=SC2154

snapshot() { regenfs snapshot "$1" "$work/system/pool.yaml" "${@:2}" >/dev/null; }

# snapshot_volume FILES: leaves it unmounted.
snapshot_volume() {
  make_system regenfs reed-solomon:n=6,k=4
  regenfs_unmount
  "$programs/snapshot_bench" make "$work/system" "$1"
  printf '\nWithout a mount, among %s files:\n' "$1"
  "$programs/snapshot_bench" send "$work/system" "$work/received"
  rm -r "$work/received"
}

# overwrite_folders FIRST and delete_folders FIRST: each takes ten folders of 1,000 files.
overwrite_folders() {
  local folder
  for folder in $(seq "$1" $(($1 + 9))); do
    printf '%100s' new | (cd "$work/mount/$folder" && tee ./*)
  done
}
delete_folders() { (cd "$work/mount" && seq "$1" $(($1 + 9)) | xargs rm -r); }

snapshot_loads_in_a_mount() {
  local run load folder=0
  for ((run = 0; run < runs; run++)); do
    for load in overwrite delete; do
      cpu_of_load "$load" none "${load}_folders" $((folder += 10))
      record create snapshots "$(seconds snapshot create one)"
      cpu_of_load "$load" snapshots "${load}_folders" $((folder += 10))
      snapshot delete one
    done
  done
}

section_snapshots() {
  local run subject
  ((runs <= 24)) || fail "the section snapshots has files for at most 24 runs"
  snapshot_volume 1000
  "$programs/snapshot_bench" measure "$work/system"
  destroy_all

  snapshot_volume 1000000
  cp -a "$work/system" "$work/parked-none"
  "$programs/snapshot_bench" measure "$work/system"
  mv "$work/system" "$work/parked-snapshots"
  for ((run = 0; run < 3 * runs; run++)); do
    for subject in none snapshots; do
      unpark snapshots "$subject"
      park "$subject"
    done
  done
  rm -r "$work/parked-snapshots"
  mv "$work/parked-none" "$work/system"
  snapshot_loads_in_a_mount
  destroy_all
  heading "In a mount, among 1,000,000 files" none snapshots
  row cpu-overwrite "Overwrite 10,000 small files, the daemon's CPU seconds" time
  row cpu-delete "Delete them" time
  row mount-snapshots "Mount, with none or 1,000, ms" time
  printf '\nThe whole command, on the unmounted volume: snapshot create takes %s s.\n' \
    "$(figure "$(median create snapshots)")"
}

collected_mebibytes() {
  regenfs gc "$work/system/pool.yaml" >/dev/null
  quotient "$(du -s --block-size=1 "$work/system" | cut -f1)" 1048576
}

# random_files COUNT: of 100 KiB each, with numbers for names.
random_files() {
  head -c $(($1 * 100))K /dev/urandom | split --bytes=100K -d -a 4 - "$work/mount/"
}

section_snapshot_room() {
  local fresh kept
  make_system regenfs
  random_files 400
  fresh=$(collected_mebibytes)
  destroy_all
  make_system regenfs
  random_files 4000
  rm "$work/mount"/*[1-9]
  snapshot create tenth
  rm "$work/mount"/*
  kept=$(collected_mebibytes)
  snapshot delete tenth
  printf '\n| On the members after gc | MiB | ratio |\n|---|--:|--:|\n'
  echo "| A fresh volume with 400 files of 100 KiB | $(figure "$fresh") | |"
  echo "| One in ten of 4,000 such files, only in a snapshot | $(figure "$kept") |" \
    "$(figure "$(quotient "$kept" "$fresh")")× |"
  echo "| Once that snapshot is deleted | $(figure "$(collected_mebibytes)") | |"
  destroy_all
}
