# shellcheck shell=bash
# Nine buckets on a local S3 server, behind a proxy that delays and counts every request.
# shellcheck disable=SC2154

bucket_delay_ms=30
bucket_data_mib=${REGENFS_BUCKET_MIB:-512}
rclone_files=64

# buckets_make [SPEC [CONFIG_LINE]]: SPEC names its n.
buckets_make() {
  local spec=${1:-$default_code} port to from members=() number
  "$root/scripts/s3-server.sh" start "$work/server" member{1..9} peer >/dev/null ||
    fail "there is no S3 server"
  # shellcheck disable=SC1091
  source "$work/server/environment"
  unset AWS_SESSION_TOKEN AWS_PROFILE AWS_CA_BUNDLE
  export no_proxy='*'
  port=${S3_ENDPOINT##*:}
  mkfifo "$work/system/"{to,from}
  "$programs/regenfs_s3_proxy" "$port" 0 <"$work/system/to" >"$work/system/from" &
  proxy_pid=$!
  exec {to}>"$work/system/to" {from}<"$work/system/from"
  to_proxy=$to from_proxy=$from
  read -r proxy_endpoint <&"$from_proxy"
  [[ $spec =~ n=([0-9]+) ]]
  for ((number = 1; number <= BASH_REMATCH[1]; number++)); do
    members+=("s3://member$number/pool?endpoint=$proxy_endpoint&size=100G")
  done
  # shellcheck disable=SC2034
  mount_options=()
  regenfs init "$work/system/pool.yaml" "${members[@]}" --code "$spec" >"$work/init.log" 2>&1 ||
    fail "$(<"$work/init.log")"
  echo "${2:-}" >>"$work/system/pool.yaml"
}
buckets_mount() { regenfs_mount; }
buckets_unmount() { regenfs_unmount; }
buckets_destroy() {
  [[ -z ${proxy_pid:-} ]] || kill "$proxy_pid"
  [[ -z ${proxy_pid:-} ]] || exec {to_proxy}>&- {from_proxy}<&-
  proxy_pid=
  "$root/scripts/s3-server.sh" stop "$work/server"
}

# count_requests [DELAY_MS]: notes what has passed the proxy since the last call, and sets the delay.
count_requests() {
  echo "${1:-$bucket_delay_ms}" >&"$to_proxy"
  read -r requests up_bytes down_bytes object_gets _ <&"$from_proxy"
}

# Without the requests and checksums that rclone can do without.
peer_rclone() {
  RCLONE_S3_ACCESS_KEY_ID=$AWS_ACCESS_KEY_ID RCLONE_S3_SECRET_ACCESS_KEY=$AWS_SECRET_ACCESS_KEY \
    rclone --config /dev/null --quiet --s3-provider Other --s3-endpoint "$proxy_endpoint" \
    --s3-no-check-bucket --s3-no-head --s3-disable-checksum --ignore-checksum \
    --use-server-modtime --transfers 16 "$@"
}

rclone_copy() { peer_rclone copy --no-check-dest "$@"; }

# rclone_source FOLDER BYTES
rclone_source() {
  local number
  mkdir -p "$1"
  head -c $(($2 / rclone_files)) /dev/urandom >"$1/1"
  for ((number = 2; number <= rclone_files; number++)); do ln "$1/1" "$1/$number"; done
}

rclone_both_ways() {
  rclone_copy :s3:peer/down "$work/system/peer/got" &
  rclone_copy "$work/system/peer/up" :s3:peer/up && wait $!
}

# rclone_seconds up|down|both: how long rclone takes to move as much as the proxy last counted.
rclone_seconds() {
  local up=$up_bytes down=$down_bytes folder=$work/system/peer
  count_requests 0
  [[ $1 == down ]] || rclone_source "$folder/up" "$up"
  if [[ $1 != up ]]; then
    rclone_source "$folder/down" "$down"
    rclone_copy "$folder/down" :s3:peer/down
  fi
  count_requests
  case $1 in
    up) seconds rclone_copy "$folder/up" :s3:peer/up ;;
    down) seconds rclone_copy :s3:peer/down "$folder/got" ;;
    both) seconds rclone_both_ways ;;
  esac
  rm -rf "$folder"
}

# against_rclone KEY up|down|both USEFUL_BYTES SECONDS
against_rclone() {
  count_requests
  record "$1" regenfs "$(quotient "$3e-6" "$4")"
  record "$1-moved" regenfs "$(quotient $((up_bytes + down_bytes)) "$3")"
  record "$1-requests" regenfs "$requests"
  rclone_rate=$(quotient "$3e-6" "$(rclone_seconds "$2")")
  record "$1" rclone "$rclone_rate"
  count_requests
}

bucket_repair_seconds() {
  seconds /usr/bin/time -f %M -o "$work/memory" "$programs/regenfs" repair \
    "$work/system/pool.yaml" 2>"$work/repair.log"
}

empty_a_bucket() {
  regenfs_unmount
  peer_rclone delete :s3:member3
  count_requests
}

bucket_streams() {
  local bytes=$((bucket_data_mib << 20)) taken fixed file=$work/mount/large
  make_system buckets
  # The server is slow to take a bucket's first object.
  rclone_copy "$work/system/pool.yaml" :s3:peer
  # A repair with nothing to copy still takes the leases, tries the server and records epochs.
  empty_a_bucket
  fixed=$(bucket_repair_seconds)
  record rebuild-fixed regenfs "$fixed"
  rm "$work/system/pool.repair.jsonl"
  regenfs_mount
  count_requests
  taken=$(quotient "${bytes}e-6" "$(fio_rate bytes "$file" --rw=write --bs=1M --size=$bytes \
    --end_fsync=1)")
  record write-memory regenfs "$(regenfs_memory VmHWM)"
  against_rclone write up $bytes "$taken"

  # The server keeps its own cache, as it does between rclone's upload and download.
  regenfs_unmount
  regenfs_mount
  count_requests
  taken=$(quotient "${bytes}e-6" "$(fio_rate bytes "$file" --rw=read --bs=1M --size=$bytes)")
  record read-memory regenfs "$(regenfs_memory VmHWM)"
  against_rclone read down $bytes "$taken"

  empty_a_bucket
  taken=$(bucket_repair_seconds)
  record rebuild-memory regenfs "$(quotient "$(<"$work/memory")" 1024)"
  bytes=$(regenfs log "$work/system/pool.yaml" --json | grep -m1 -oP '"rebuilt_bytes": ?\K\d+' |
    sed -n 1p)
  against_rclone rebuild both "$bytes" "$taken"
  record rebuild-copying regenfs "$(awk "BEGIN { print ${bytes}e-6 / ($taken - $fixed) }")"
  record rebuild-copying rclone "$rclone_rate"
  destroy_all
}

need_bucket_programs() {
  command -v rclone >/dev/null || install_packages rclone
  install_s3_server
}

section_buckets() {
  local run key
  need_bucket_programs
  for ((run = 0; run < runs; run++)); do bucket_streams; done
  heading "Nine buckets, $bucket_delay_ms ms a request" regenfs rclone
  row write "Write $bucket_data_mib MiB and fsync, MB/s"
  row read "Read it, MB/s"
  row rebuild "Rebuild a bucket, MB/s rebuilt"
  row rebuild-copying \
    "The same, less the $(figure "$(median rebuild-fixed regenfs)") s that it takes with no data"
  printf '\n| regenfs | Bytes moved per byte | Requests | Peak memory, MiB |\n|---|--:|--:|--:|\n'
  for key in write read rebuild; do
    echo "| $key | $(figure "$(median "$key-moved" regenfs)") | $(median "$key-requests" regenfs) |" \
      "$(figure "$(median "$key-memory" regenfs)") |"
  done
}

# bucket_fsyncs COUNT: prints how many a second.
bucket_fsyncs() {
  fio_rate operations "$work/mount/journal" --rw=write --bs=4k --size=$(($1 * 4))k --fsync=1 \
    --end_fsync=1
}

bucket_small_files() { tar -C "$work/mount" -cf - linux | cat; }

section_bucket_requests() {
  local state milliseconds
  need_bucket_programs
  printf '\n| Nine buckets, %s ms a request | |\n|---|--:|\n' $bucket_delay_ms
  make_system buckets "$default_code" "cache: {path: $work/system/cache, size: 1G}"
  bucket_fsyncs 5 >/dev/null
  count_requests
  milliseconds=$(quotient 1000 "$(bucket_fsyncs 100)")
  count_requests
  echo "| A 4 KiB write and fsync, ms | $(figure "$milliseconds") |"
  echo "| Its requests to each bucket | $(figure "$(quotient "$requests" 900)") |"

  cp -r /usr/include/linux "$work/mount"
  for state in cold warm; do
    remount
    count_requests
    milliseconds=$(quotient "$(seconds bucket_small_files)" 0.001)
    count_requests
    echo "| Read $(find /usr/include/linux -type f | wc -l) small files after a remount," \
      "$state cache: ms, and GETs | $(figure "$milliseconds"), $object_gets |"
  done

  destroy_all
}

# Neither the delay nor the number of buckets changes this count, and both make it slow to get.
section_bucket_objects() {
  need_bucket_programs
  make_system buckets reed-solomon:n=3,k=2
  bucket_fsyncs 10000 >/dev/null
  regenfs gc "$work/system/pool.yaml" >/dev/null
  regenfs_unmount
  echo "Objects in a bucket after 10,000 fsyncs and gc:" \
    "$(peer_rclone lsf --recursive --files-only :s3:member1 | wc -l)"
  destroy_all
}

section_bucket_idle() {
  local idle_seconds=120
  need_bucket_programs
  make_system buckets
  bucket_fsyncs 5 >/dev/null
  sleep 20
  count_requests
  sleep $idle_seconds
  count_requests
  echo "Requests a minute to each bucket of an idle mount:" \
    "$(figure "$(quotient $((requests * 60)) $((9 * idle_seconds)))")"
  destroy_all
}
