#!/bin/bash
# An S3 server on loopback, for trying buckets and for the tests: SeaweedFS, checking signatures.
#
#   scripts/s3-server.sh install                   installs it in build-tools/, with micromamba
#   scripts/s3-server.sh start FOLDER [BUCKET...]  starts it, with its data in FOLDER
#   source FOLDER/environment                      sets the credentials and $S3_ENDPOINT
#   scripts/s3-server.sh stop FOLDER               stops it, and deletes FOLDER
#
# `start` exits with 77 if the server is not installed.
set -euo pipefail
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

marker=made-by-s3-server

# Whether the process that FOLDER names is still its server.
running() {
  [[ -s $folder/pid ]] && grep -qszxF -- "-dir=$folder/data" "/proc/$(<"$folder/pid")/cmdline"
}

stop() {
  [[ -e $folder ]] || return 0
  if [[ ! -e $folder/$marker ]]; then
    rmdir "$folder" 2>/dev/null || fail "$folder holds other files; name a new folder"
    return
  fi
  # Its data is about to be deleted, so it need not take its time.
  while running; do
    kill -KILL "$(<"$folder/pid")" 2>/dev/null || true
    sleep 0.05
  done
  if [[ -e $folder/log ]]; then
    grep -o '/tmp/seaweedfs-[a-z0-9]*-grpc-[0-9]*\.sock' "$folder/log" | xargs -r rm -f || true
  fi
  rm -rf "$folder"
}

# Prints the first of ten free ports, below those that Linux gives to outgoing connections.
free_ports() {
  local first
  while
    first=$((20000 + RANDOM % 1000 * 10))
    [[ -n $(ss -Htan "sport >= $first and sport < $((first + 10))") ]]
  do :; done
  echo "$first"
}

# put BUCKET, or put BUCKET/KEY CONTENTS
put() {
  curl --disable --config - --silent --fail --noproxy '*' --max-time 10 --output /dev/null \
    --aws-sigv4 aws:amz:us-east-1:s3 --header 'x-amz-content-sha256: UNSIGNED-PAYLOAD' \
    --request PUT --data "${2:-}" "$endpoint/$1" <<<"user = $key:$secret"
}

# Once it has stored its first object, SeaweedFS 4.18 stalls or fails all writes until it is 15 s old.
ready() {
  grep -qs 'Start Seaweed S3 API Server' "$folder/log" || return 1
  put ready || true
  put ready/first data && put ready/second data
}

start() {
  local port key secret endpoint bucket deadline=$((SECONDS + 180))
  if ! command -v weed >/dev/null; then
    echo "SeaweedFS is not installed. 'scripts/s3-server.sh install' installs it." >&2
    [[ -z ${CI:-} ]] || exit 1
    exit 77
  fi
  stop
  mkdir -p "$folder/data"
  chmod 700 "$folder"
  cd "$folder"
  touch "$marker"
  port=$(free_ports)
  endpoint=http://127.0.0.1:$port
  key=KEY$(openssl rand -hex 8)
  secret=$(openssl rand -hex 20)
  cat >identities.json <<END
{"identities": [{"name": "owner", "actions": ["Admin", "Read", "Write", "List", "Tagging"],
                 "credentials": [{"accessKey": "$key", "secretKey": "$secret"}]}]}
END
  openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 30 -subj /CN=localhost \
    -addext 'subjectAltName=IP:127.0.0.1,DNS:localhost,DNS:*.s3.localhost' \
    -keyout key.pem -out certificate.pem 2>log

  # By default each bucket would take seven of the server's volumes.
  env -u AWS_ACCESS_KEY_ID -u AWS_SECRET_ACCESS_KEY HOME="$folder" \
    WEED_MASTER_VOLUME_GROWTH_COPY_1=1 \
    setsid weed -logtostderr server -dir="$folder/data" -ip=127.0.0.1 -ip.bind=127.0.0.1 \
    -master.telemetry=false -master.peers=none -master.volumeSizeLimitMB=4096 \
    -volume.max=5000 -volume.minFreeSpace=0 \
    -s3 -s3.config=identities.json -s3.iam=false -s3.domainName=s3.localhost \
    -s3.cert.file=certificate.pem -s3.key.file=key.pem -s3.port.iceberg=0 \
    -s3.port="$port" -s3.port.https=$((port + 1)) -s3.port.grpc=$((port + 2)) \
    -master.port=$((port + 3)) -master.port.grpc=$((port + 4)) \
    -volume.port=$((port + 5)) -volume.port.grpc=$((port + 6)) \
    -filer.port=$((port + 7)) -filer.port.grpc=$((port + 8)) \
    -filer.localSocket=filer.sock -s3.localSocket=s3.sock </dev/null >log 2>&1 &
  echo $! >pid
  until ready; do
    if ! kill -0 $! 2>/dev/null || ((SECONDS > deadline)); then
      tail -n 20 log >&2
      stop
      fail "the server did not start"
    fi
    sleep 0.1
  done
  for bucket in "$@"; do
    put "$bucket" || { stop && fail "the server refuses to make the bucket '$bucket'"; }
  done
  cat >environment <<END
export AWS_ACCESS_KEY_ID=$key
export AWS_SECRET_ACCESS_KEY=$secret
export S3_ENDPOINT=$endpoint
export S3_TLS_ENDPOINT=https://127.0.0.1:$((port + 1))
END
  echo "The server is at $endpoint. For its credentials: source $folder/environment"
}

case ${1:-}:$# in
  install:1) install_s3_server ;;
  start:[2-9] | start:??* | stop:2)
    folder=$(realpath -m -- "$2")
    "$1" "${@:3}"
    ;;
  *) fail "usage: s3-server.sh install | start FOLDER [BUCKET...] | stop FOLDER" ;;
esac
