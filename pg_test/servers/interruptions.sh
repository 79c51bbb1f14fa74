#!/usr/bin/env bash
# A timeout, a cancel or a crash leaves the connection usable and the old synopsis whole.
# shellcheck source=pg_test/common.sh
. pg_test/common.sh

server_create crash 5442
export PGPORT=5442
use_demo interruptions
sql -c "CREATE TABLE big AS SELECT g AS id, g::text AS name FROM generate_series(1, 3000000) g" -c "UPDATE customers SET kind = kind"
stored="SELECT count(*), md5(string_agg(md5(data) || built_at, '' ORDER BY rel)) FROM est_synopsis_store"
before=$(sql -c "$stored")

for call in "est_analyze()" "est_compare('SELECT pg_sleep(600)', true)" "est_advise('SELECT pg_sleep(600)', 3, '1 h')" \
    "est_score(array_fill('TABLE orders'::text, '{900000}'), array_fill(1, '{900000}'))" \
    "est_hash_overflow(array_fill(1e-6::float8, '{1000000}'), 9e8, 900)"; do
    output=$(sql -v ON_ERROR_STOP=0 -c "SET statement_timeout = 100" -c "SELECT $call" -c "RESET statement_timeout" -c "$stored" 2>&1)
    expect "ERROR: canceling statement due to statement timeout $before" "$(echo "$output" | sed -n '1p;$p' | xargs)"
done

# By the time that it samples the last table, the build has written the others' synopses.
log=$SANDBOX/interruptions.log
start_build() {
    : >"$log"
    psql -Xq -c "SELECT est_analyze()" >"$log" 2>&1 &
    wait_until grep -q 'sampling big' "$log"
}
start_build
sql -c "SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE query = 'SELECT est_analyze()'" >/dev/null
wait || true
expect 1 "$(grep -c 'canceling statement due to user request' "$log")"
start_build
server_stop crash immediate
wait || true
server_start crash 5442
expect "$before" "$(sql -c "$stored")"
expect t "$(is_right "$BUSY_JOIN" synopsis)"
server_stop crash fast
