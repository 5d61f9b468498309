# shellcheck shell=bash
# Pools: spread rebuilds on simulated disks, and the cost of many members and many segments.
# shellcheck disable=SC2154

pool_layered=layered:n=9,k=7,r=3
pool_reed_solomon=reed-solomon:n=9,k=7

# record_figures PREFIX SUBJECT COMMAND...: records each line "NAME VALUE" under PREFIX-NAME.
record_figures() {
  local name value output
  output=$("${@:3}") || fail "this failed: ${*:3}"
  while read -r name value; do record "$1-$name" "$2" "$value"; done <<<"$output"
}

# spread PREFIX SUBJECT SPEC NAME=NUMBER...
spread() {
  local run
  for ((run = 0; run < runs; run++)); do
    touch_free_memory
    record_figures "$1" "$2" "$programs/spread_bench" "$work/pools" "${@:3}"
  done
}

section_spread() {
  spread 12 layered "$pool_layered" members=12 segments=120
  spread 12 reed-solomon "$pool_reed_solomon" members=12 segments=80
  spread 24 layered "$pool_layered" members=24 segments=240
  spread 24 reed-solomon "$pool_reed_solomon" members=24 segments=160
  heading "Spread on simulated disks of 100 MB/s and 8 ms" layered reed-solomon
  local members
  for members in 12 24; do
    row "$members-mb_per_second" "$members disks, MB/s rebuilt"
    row "$members-traffic" "$members disks, bytes moved per byte" time
    row "$members-busy_percent" "$members disks, % of the time that a disk is busy"
  done
}

section_spread_stress() {
  spread slow slow-disk "$pool_layered" slow=4
  spread slow even "$pool_layered"
  heading "Spread on 12 simulated disks" slow-disk even
  row slow-mb_per_second "One disk at a quarter of the speed, MB/s rebuilt"
  echo
  echo "The slow disk was given $(median slow-slow_disk_mib slow-disk) MiB."

  spread reads any "$pool_layered" readers=2
  local name
  for name in median p99; do
    record "$name" rebuilding "$(median "reads-rebuild_${name}_ms" any)"
    record "$name" idle "$(median "reads-idle_${name}_ms" any)"
  done
  heading "Random 4 KiB reads, one disk of 12 dead" rebuilding idle
  row median "Median, ms" time
  row p99 "99th percentile, ms" time
  echo
  echo "Beside those reads the spread ran at $(median reads-mb_per_second any) MB/s."
}

section_spread_symbols() {
  spread symbols 2-MiB "$pool_layered" members=24 segments=240 symbol-kib=2048
  spread symbols 1-MiB "$pool_layered" members=24 segments=240 symbol-kib=1024
  heading "Spread on 24 simulated disks, by symbol size" 2-MiB 1-MiB
  row symbols-mb_per_second "MB/s rebuilt"
}

# pool_costs SUBJECT fill|names MEMBERS SEGMENTS
pool_costs() {
  local run
  "$programs/pool_scale_bench" "$2" "$work/scale" "$3" "$4"
  for ((run = 0; run < runs; run++)); do
    record_figures scale "$1" "$programs/pool_scale_bench" open "$work/scale" "$3"
  done
  rm -rf "$work/scale"
}

pool_cost_rows() {
  row scale-open_ms "Open, ms" time
  row scale-peak_mib "Memory at its peak, MiB" time
  row scale-commits_per_second "Commits of 4 KiB a second"
  row scale-record_bytes "A commit's record, mean bytes" time
}

section_pool_scale() {
  pool_costs 10-members fill 10 10000
  pool_costs 100-members fill 100 10000
  heading "A pool of 10,000 segments" 100-members 10-members
  pool_cost_rows
}

section_pool_names() {
  pool_costs 9,000,000 names 10 1000000
  pool_costs 90,000 names 10 10000
  heading "Shard names on 10 members" 9,000,000 90,000
  pool_cost_rows
}
