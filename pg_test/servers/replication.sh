#!/usr/bin/env bash
# A publication of all tables carries nothing of the extension's, whichever side has it.
# shellcheck source=pg_test/common.sh
. pg_test/common.sh

server_create logical 5450
export PGPORT=5450
sql -c "ALTER SYSTEM SET wal_level = logical"
server_stop logical fast
server_start logical 5450
table="CREATE TABLE events (id int PRIMARY KEY)"
use_empty subscriber
sql -c "$table"
use_empty publisher
sql -c "$table" -c "CREATE EXTENSION pg_cardest" -c "SELECT FROM est_analyze()" -c "CREATE PUBLICATION everything FOR ALL TABLES" \
    -c "SELECT FROM pg_create_logical_replication_slot('everything', 'pgoutput')" >/dev/null
expect events "$(sql -c "SELECT tablename FROM pg_publication_tables")"
sql -d subscriber -c "CREATE SUBSCRIPTION everything CONNECTION 'host=$PGHOST port=$PGPORT dbname=publisher user=postgres'
    PUBLICATION everything WITH (create_slot = false)"

# Usage: arrives id statements...
arrives() {
    sql "${@:2}" -c "INSERT INTO events VALUES ($1)" >/dev/null
    wait_until holds "SELECT count(*) = $1 FROM events" -d subscriber
}
arrives 1 -c "SELECT est_analyze()"
sql -d subscriber -c "CREATE EXTENSION pg_cardest" -c "SELECT FROM est_analyze()" >/dev/null
arrives 2 -c "CREATE TEMP TABLE scratch AS SELECT 1 AS a" -c "SELECT est_analyze()"
arrives 3 -c "SELECT est_forget()"
expect "events 0" "$(sql -d subscriber -F ' ' -c "SELECT rel, apply_error_count FROM est_synopses, pg_stat_subscription_stats")"
server_stop logical fast
