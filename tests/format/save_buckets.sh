#!/bin/bash
# save_buckets.sh PROGRAM: saves a pool on buckets written by PROGRAM, as root, in the new folder
# 1-buckets beside this script. It is never made again. It needs rclone, and the server of
# scripts/s3-server.sh with its environment sourced and an empty bucket named "saved".
#
# Each object is a file below "objects", and the volume's files are in "expected". Member 1 was
# emptied and rebuilt. The daemon was killed twice, so the leases have fences and are not released.
set -euo pipefail
if [[ $(hostname) != nas ]]; then # The leases remember this.
  exec unshare --uts bash -c 'hostname nas && exec "$@"' - "$0" "$@"
fi
regenfs=$(realpath "$1")
saved=$(dirname "$(realpath "$0")")/1-buckets
mkdir "$saved"
work=/tmp/regenfs-volumes
mkdir "$work"
trap '"$regenfs" unmount "$work/mnt" &>/dev/null; rm -rf --one-file-system "$work"' EXIT
cd "$work"
mkdir mnt expected
export RCLONE_CONFIG=/dev/null RCLONE_S3_ENV_AUTH=true RCLONE_S3_PROVIDER=Other
export RCLONE_S3_ENDPOINT=$S3_ENDPOINT
unset AWS_CA_BUNDLE

# write_and_crash NAME: appends to a file in many fsyncs, so that objects are merged.
write_and_crash() {
  "$regenfs" mount pool.yaml mnt -f 2>/dev/null &
  until mountpoint -q mnt; do sleep 0.1; done
  for line in {1..40}; do
    echo "line $line" | tee -a "expected/$1" >>"mnt/$1"
    sync "mnt/$1"
  done
  kill -9 $!
  wait $! 2>/dev/null || true
  "$regenfs" unmount mnt &>/dev/null
}

"$regenfs" init pool.yaml s3://saved/m{1..4}"?endpoint=$S3_ENDPOINT" \
  --code reed-solomon:n=3,k=2 >/dev/null
write_and_crash first
"$regenfs" check pool.yaml >/dev/null
"$regenfs" repair pool.yaml >/dev/null
rclone -q delete :s3:saved/m1
"$regenfs" repair pool.yaml &>/dev/null
write_and_crash second
rclone -q copy :s3:saved objects
tar --sort=name --format=posix -cJf "$saved/pool.tar.xz" objects expected
