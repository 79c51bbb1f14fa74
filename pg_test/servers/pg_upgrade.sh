#!/usr/bin/env bash
# Synopses come through pg_upgrade, and a new table with a dropped one's OID does not get its rows.
# shellcheck source=pg_test/common.sh
. pg_test/common.sh

command -v pg_upgrade pg_resetwal >/dev/null || exit 77
export PGPORT=5451
server_create before $PGPORT
use_demo upgraded
built="SELECT rel, built_at, stale FROM est_synopses"
before=$(sql -c "$built")

create="CREATE TABLE passing AS SELECT g AS pin FROM generate_series(1, 3) g"
sql -c "$create" -c "SELECT FROM est_analyze('{passing}')" >/dev/null
oid=$(sql -c "SELECT 'passing'::regclass::oid")
sql -c "DROP TABLE passing" -c "VACUUM pg_class, pg_type"
server_stop before fast
as_server pg_resetwal -o "$oid" "$PGHOST/before" >/dev/null
server_start before $PGPORT
sql -c "$create"
expect "$oid" "$(sql -c "SELECT 'passing'::regclass::oid")"
expect "$before" "$(sql -c "$built")"
sql -c "DROP TABLE passing"
server_stop before fast

server_create after $PGPORT
server_stop after fast
bin=$(dirname "$(command -v pg_upgrade)")
as_server env -C "$PGHOST" pg_upgrade -b "$bin" -B "$bin" -d before -D after -U postgres --no-sync >"$SANDBOX/pg_upgrade.log" || {
    tail -n 20 "$SANDBOX/pg_upgrade.log" "$PGHOST"/after/pg_upgrade_output.d/*/log/pg_upgrade_dump_*.log
    exit 1
}
server_start after $PGPORT
sql -c "ANALYZE"
expect "$before" "$(sql -c "$built")"
expect t "$(is_right "$BUSY_JOIN" synopsis)"
expect 1 "$(sql -c "TABLE zz_cardest.synopses" 2>&1 | grep -c 'has not been populated')"
expect 1 "$(sql -c "ALTER TABLE tickets RENAME TO complaints" -c "SELECT est_forget('{complaints}')")"
copy_database upgraded dumped
expect t "$(is_right "$BUSY_JOIN" synopsis -d dumped)"
server_stop after fast
