#!/usr/bin/env bash
# A hot standby estimates from the primary's synopses, and hears when they change.
# shellcheck source=pg_test/common.sh
. pg_test/common.sh

server_create primary 5440
export PGPORT=5440
use_demo standby
sql -c "CREATE UNLOGGED TABLE scratch AS SELECT 1 AS a" -c "ANALYZE scratch" -c "SELECT FROM est_analyze('{scratch}')" >/dev/null
as_server pg_basebackup -D "$PGHOST/standby" -R -c fast
server_start standby 5441

expect t "$(is_right "$BUSY_JOIN" auto -p 5441)"
expect "3 f" "$(sql -p 5441 -F ' ' -c "SELECT count(*), bool_or(stale) FROM est_synopses")"
expect t "$(sql -p 5441 -c "SELECT count(*) > 0 FROM est_tables, est_columns, est_foreign_keys")"
expect cross_table_correlation "$(sql -p 5441 -c "SELECT cause FROM est_advise(\$\$$BUSY_JOIN\$\$)")"
expect 1 "$(sql -p 5441 -c "SELECT est_analyze()" 2>&1 | grep -c 'read-only transaction')"

# One connection, with a warm cache, before and after the primary forgets.
expect $'t\nf' "$(
    sql -p 5441 <<SQL
SELECT est_rows('TABLE orders', 'synopsis') IS NOT NULL;
\! psql -Xq -p 5440 -o /dev/null -c "SELECT est_forget()" -c "CREATE TABLE done ()"
\! until psql -Xq -p 5441 -o /dev/null -c "TABLE done" 2>/dev/null; do sleep 0.05; done
SELECT est_rows('TABLE orders', 'synopsis') IS NOT NULL;
SQL
)"
server_stop standby fast
server_stop primary fast
