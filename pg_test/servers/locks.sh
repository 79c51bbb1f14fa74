#!/usr/bin/env bash
# Nobody waits for a table that is none of their business, a time-out is raised, and many tables fit the lock table.
# shellcheck source=pg_test/common.sh
. pg_test/common.sh

server_create locks 5452
export PGPORT=5452
sql -c "ALTER SYSTEM SET max_locks_per_transaction = 10" -c "ALTER SYSTEM SET max_connections = 10" -c "CREATE ROLE tenant LOGIN"
server_stop locks fast
server_start locks 5452
use_empty locks
sql >/dev/null <<'SQL'
CREATE EXTENSION pg_cardest;
CREATE TABLE landlords (id int PRIMARY KEY);
CREATE TABLE flats (landlord int REFERENCES landlords);
ALTER TABLE flats OWNER TO tenant;
SELECT FROM est_analyze();
SQL
impatient() {
    sql -c "SET lock_timeout = 200" "$@" 2>&1 || true
}

begin_holding "LOCK landlords"
expect flats "$(impatient -U tenant -c "SELECT rel FROM est_analyze()")"
expect "1 1 1 0" "$(impatient -U tenant -F ' ' -c "SELECT (SELECT count(*) FROM est_tables), (SELECT count(*) FROM est_columns),
    (SELECT count(*) FROM est_synopses), (SELECT count(*) FROM est_foreign_keys)")"
for call in "est_analyze('{landlords}')" "est_forget('{landlords}')"; do
    expect "ERROR:  permission denied for the synopsis of landlords" "$(impatient -U tenant -c "SELECT $call" | head -1)"
done
for statement in "TABLE est_foreign_keys" "TABLE est_tables" "SELECT est_analyze()" "CALL est_refresh()"; do
    expect "ERROR:  canceling statement due to lock timeout" "$(impatient -c "$statement" | head -1)"
done
end_holding

# Steering does not wait for the store, and an estimate takes no part in serializable transactions' conflicts.
for statement in "REFRESH MATERIALIZED VIEW zz_cardest.synopses" "REINDEX TABLE zz_cardest.synopses"; do
    begin_holding "$statement"
    expect 0 "$(impatient -c "LOAD 'pg_cardest'" -c "SET pg_cardest.steer = on" -c "SELECT count(*) FROM flats JOIN landlords ON id = landlord")"
    end_holding
done
expect "0 0" "$(sql -c "BEGIN ISOLATION LEVEL SERIALIZABLE" -c "SELECT est_rows('TABLE flats', 'synopsis')" \
    -c "SELECT count(*) FROM pg_locks WHERE mode = 'SIReadLock'" | xargs)"

PGAPPNAME=holder sql -c "CREATE TEMP TABLE notes (a int)" -c "SELECT est_analyze('{notes}')" -c "BEGIN" -c "TRUNCATE notes" \
    -c "SELECT pg_sleep(600)" >/dev/null 2>&1 &
wait_until holds "SELECT count(*) = 1 FROM pg_stat_activity WHERE wait_event = 'PgSleep'"
expect "2 2 2" "$(impatient -c "SELECT count(*) FROM est_tables" -c "SELECT count(*) FROM est_synopses" -c "CALL est_refresh()" -c "SELECT est_forget()" | xargs)"
end_holding

# This server has room for fewer locks than there are tables and indexes.
sql <<'SQL'
SELECT format('CREATE TABLE t%s (a int PRIMARY KEY, b int UNIQUE, c int UNIQUE)', n) FROM generate_series(1, 1000) n \gexec
SQL
expect "1002 t" "$(sql -1 -c "SELECT count(*) FROM est_analyze()" -c "SELECT count(*) < 50 FROM pg_locks WHERE pid = pg_backend_pid()" | xargs)"
# The last steps of a restore.
expect "1002 t" "$(sql -1 -c "INSERT INTO zz_cardest.recipes SELECT zz_cardest.current_recipes()" \
    -c "REFRESH MATERIALIZED VIEW zz_cardest.restored" -c "TABLE zz_cardest.restored" \
    -c "SELECT count(*) < 50 FROM pg_locks WHERE pid = pg_backend_pid()" | xargs)"
expect "1002 1002" "$(sql -1 -c "SELECT count(*) FROM est_synopses" -c "SELECT est_forget()" | xargs)"
server_stop locks immediate
