#!/usr/bin/env bash
# est_refresh and the background worker rebuild what is stale, and get in nobody's way.
# shellcheck source=pg_test/common.sh
. pg_test/common.sh

server_create upkeep 5453
export PGPORT=5453
use_empty upkeep
sql >/dev/null <<'SQL'
CREATE EXTENSION pg_cardest;
CREATE TABLE calm AS SELECT g AS a FROM generate_series(1, 1000) g;
CREATE TABLE some_changed AS TABLE calm;
CREATE TABLE all_changed AS TABLE calm;
CREATE TABLE never_sampled AS TABLE calm;
ANALYZE;
SELECT FROM est_analyze('{calm,some_changed}');
SET pg_cardest.sample_rows = 100;
SELECT FROM est_analyze('{all_changed}');
SQL
# Usage: make_stale table [condition]
make_stale() {
    sql -c "UPDATE $1 SET a = a + 1 WHERE ${2:-true}" -c "SELECT pg_stat_force_next_flush()" -c "SELECT" >/dev/null
}
none_stale="SELECT NOT bool_or(stale) FROM est_synopses"
by_age="SELECT rel FROM est_synopses ORDER BY built_at"

make_stale some_changed "a % 2 = 0"
make_stale all_changed
sql -c "CALL est_refresh()"
expect "calm all_changed some_changed" "$(sql -c "$by_age" | xargs)"
holds "$none_stale"
holds "SELECT stored_rows <= 100 FROM est_synopses WHERE rel = 'all_changed'::regclass"
expect "NOTICE:  no synopsis is stale" "$(psql -Xq -c "CALL est_refresh()" 2>&1)"

# What it has built stays built when a later table stops it.
make_stale some_changed "a % 3 = 0"
make_stale all_changed
begin_holding "SELECT est_analyze('{some_changed}')"
expect 1 "$(sql -c "SET lock_timeout = 200" -c "CALL est_refresh()" 2>&1 | grep -c 'lock timeout')"
end_holding
expect some_changed "$(sql -c "SELECT rel FROM est_synopses WHERE stale")"
# Only a role that may ANALYZE a table rebuilds it.
sql -c "CREATE ROLE visitor" -c "SET ROLE visitor" -c "CALL est_refresh()"
expect "t f" "$(sql -c "BEGIN" -c "CALL est_refresh()" -c "$none_stale" -c "ROLLBACK" -c "$none_stale" | xargs)"
expect t "$(sql -c "DO 'BEGIN CALL est_refresh(); END'" -c "$none_stale")"

sql -c "ALTER SYSTEM SET shared_preload_libraries = pg_cardest"
server_stop upkeep fast
server_start upkeep 5453
configure() {
    sql -c "ALTER SYSTEM SET $1" -c "SELECT FROM pg_reload_conf()" >/dev/null
}
configure "pg_cardest.refresh_interval = 1"
sql -c "ALTER DATABASE upkeep SET statement_timeout = '1 h'" -c "ALTER DATABASE upkeep SET default_transaction_isolation = serializable"
# A locked table holds up no other.
begin_holding "LOCK calm"
built="SELECT built_at FROM est_synopsis_store WHERE rel = 'all_changed'::regclass"
before=$(sql -c "$built")
make_stale all_changed
wait_until holds "SELECT ($built) > '$before'"
end_holding
holds "$none_stale"
expect "calm some_changed all_changed" "$(sql -c "$by_age" | xargs)"

# It learns the join of a statement that is slow under `auto`, and gives no table its first synopsis.
slow="SELECT count(*) FROM calm JOIN some_changed USING (a) JOIN never_sampled USING (a)"
has_learnt() {
    sql -c "SET pg_cardest.steer = auto" -c "SET pg_cardest.steer_above = 0" -c "$slow" -c "$slow" >/dev/null
    holds "SELECT 'some_changed'::regclass = ANY (partners) FROM est_synopsis_store WHERE rel = 'calm'::regclass"
}
wait_until has_learnt
expect 3 "$(sql -c "SELECT count(*) FROM est_synopses")"

# Throttled like this, a build takes minutes.
sql -c "CREATE TABLE long AS SELECT g AS a FROM generate_series(1, 200000) g" -c "SELECT FROM est_analyze('{long}')" >/dev/null
configure "autovacuum_vacuum_cost_limit = 1"
configure "autovacuum_vacuum_cost_delay = 100"
make_stale long
is_throttled() {
    holds "SELECT count(*) = 1 FROM pg_stat_activity WHERE backend_type = 'pg_cardest worker' AND wait_event = 'VacuumDelay'" -d postgres
}
wait_until is_throttled
# Without the deadlock detector, which would cancel it as it does autovacuum.
sql -c "SET deadlock_timeout = '1 h'" -c "SET lock_timeout = '20 s'" -c "ALTER TABLE long ADD b int"
wait_until is_throttled
sql -d postgres -c "CREATE DATABASE copied TEMPLATE upkeep"
wait_until is_throttled
server_stop upkeep smart
server_start upkeep 5453
sql -d postgres -c "DROP DATABASE copied"
make_stale long
wait_until is_throttled
sql -d postgres -c "DROP DATABASE upkeep"
server_stop upkeep fast
expect 0 "$(grep -c 'WARNING\|PANIC\|terminated by signal' "$PGHOST/upkeep.log" || true)"
