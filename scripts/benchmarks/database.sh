# shellcheck shell=bash
# PostgreSQL on the mount: its rate, the bytes that it costs, and a repair in the middle of it.
# shellcheck disable=SC2154,SC2034

postgres_programs=
database_seconds=20

as_postgres() { (cd / && setpriv --reuid postgres --regid postgres --clear-groups "$@"); }
postgres_tool() { as_postgres "$postgres_programs/$1" "${@:2}" 2>>"$work/postgres.log"; }

# Comes before the mount is made.
prepare_postgres() {
  install_packages database
  postgres_programs=$(printf '%s\n' /usr/lib/postgresql/*/bin | sort -V | tail -1)
  chmod 711 "$work"
  shared_mount=allow_other
}

# The server has no TCP port, only a socket in a folder of its own.
start_postgres() {
  install -d -o postgres -m 700 "$work/mount/data" "$work/socket"
  postgres_tool initdb --no-sync "$work/mount/data" >/dev/null
  postgres_tool pg_ctl start -D "$work/mount/data" -l "$work/socket/log" \
    -o "-c listen_addresses= -k $work/socket" >/dev/null || fail "$(<"$work/socket/log")"
  postgres_tool pgbench -h "$work/socket" --initialize --scale 10 postgres
  checkpoint
}

stop_postgres() {
  [[ -n $postgres_programs && -e $work/mount/data/postmaster.pid ]] || return 0
  postgres_tool pg_ctl stop -D "$work/mount/data" -m immediate >/dev/null
}

checkpoint() { postgres_tool psql -h "$work/socket" -qc checkpoint; }

# run_pgbench SECONDS: prints the number of transactions.
run_pgbench() {
  postgres_tool pgbench -h "$work/socket" --client 8 --time "$1" postgres |
    awk '/^number of transactions actually processed/ { print $NF }'
}

# The kernel's count of the bytes that the daemon has sent to a disk.
daemon_written_bytes() { awk '$1 == "write_bytes:" { print $2 }' "/proc/$(regenfs_pid)/io"; }

# Rebuilds one member after another under load, and prints the most that any repair read from the
# helpers' disks for each byte that the helpers had to send.
worst_repair_reads() {
  local number load
  run_pgbench 3600 >/dev/null &
  load=$!
  for number in 1 2 3; do
    sleep $((number + 4))
    rm -rf "${work:?}/system/$number"
    regenfs repair "$work/system/pool.yaml" >/dev/null 2>"$work/repair.log" ||
      fail "$(<"$work/repair.log")"
  done
  stop_postgres
  wait "$load" || true
  regenfs log "$work/system/pool.yaml" --json |
    jq -s '[flatten[] | .disk_read_bytes / .transferred_bytes] | max'
}

section_database() {
  local run before count
  ((EUID == 0)) || fail "the database section needs root"
  [[ $(stat -f -c %T "$work") != tmpfs ]] || fail "the database section needs --dir on a disk"
  prepare_postgres
  for ((run = 0; run < runs; run++)); do
    make_system mergerfs_partial
    start_postgres
    record rate mergerfs_partial "$(quotient "$(run_pgbench $database_seconds)" $database_seconds)"
    stop_postgres
    destroy_all

    make_system regenfs layered:n=6,k=4,d=5,r=3
    write_large 5G >/dev/null
    start_postgres
    before=$(daemon_written_bytes)
    count=$(run_pgbench $database_seconds)
    record rate regenfs "$(quotient "$count" $database_seconds)"
    checkpoint
    record bytes regenfs "$(quotient $((($(daemon_written_bytes) - before) / 1024)) "$count")"
    record reads regenfs "$(worst_repair_reads)"
    destroy_all
  done
  shared_mount=
  heading "pgbench, eight clients" regenfs mergerfs_partial
  row rate "Transactions a second"
  heading "Six members that hold 5 GiB" regenfs
  row bytes "KiB written for each transaction, with a checkpoint at the end"
  row reads "Bytes that a repair reads for each one sent, the worst of three"
}
