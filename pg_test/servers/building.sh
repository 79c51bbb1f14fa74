#!/usr/bin/env bash
# Builds and estimates beside other sessions' transactions, and builds of many tables.
# shellcheck source=pg_test/common.sh
. pg_test/common.sh

sql -d postgres -c "DROP DATABASE IF EXISTS building" -c "CREATE DATABASE building"
export PGDATABASE=building
sql -c "CREATE EXTENSION pg_cardest" -c "CREATE TABLE notes (id int, kind text) WITH (autovacuum_enabled = off)" \
    -c "INSERT INTO notes SELECT g, 'old' FROM generate_series(1, 4000) g" -c "ANALYZE notes" -c "SELECT FROM est_analyze()"

# Two sessions that stay open. `ask` waits for the answer to one statement, and `tell` does not.
declare -A input output
for session in one two; do
    rm -f "$SANDBOX/$session".{in,out} && mkfifo "$SANDBOX/$session".{in,out}
    sql -v ON_ERROR_STOP=0 <"$SANDBOX/$session.in" >"$SANDBOX/$session.out" 2>&1 &
    exec {to}>"$SANDBOX/$session.in" {from}<"$SANDBOX/$session.out"
    input[$session]=$to output[$session]=$from
done
tell() {
    printf '%s;\n\\echo .\n' "$2" >&"${input[$1]}"
}
hear() {
    local line lines=()
    while read -r -t 60 -u "${output[$1]}" line && [ "$line" != . ]; do lines+=("$line"); done
    echo "${lines[*]}"
}
ask() {
    tell "$@" && hear "$1"
}
is_waiting() {
    [ "$(sql -c "SELECT count(*) FROM pg_locks WHERE NOT granted")" != 0 ]
}
rows_of() {
    echo "SELECT est_rows(\$\$SELECT FROM notes WHERE kind = '$1'\$\$)"
}
add() {
    echo "INSERT INTO notes SELECT g, '$1' FROM generate_series(1, 500) g"
}

# Rows are seen when they are committed, and no sooner; an old snapshot never sees them.
expect 500 "$(ask one "BEGIN; $(add draft); $(rows_of draft)")"
expect 0 "$(ask two "$(rows_of draft)")"
expect 0 "$(ask two "BEGIN ISOLATION LEVEL REPEATABLE READ; $(rows_of draft)")"
expect "" "$(ask one COMMIT)"
expect 0 "$(ask two "$(rows_of draft)")"
expect 500 "$(ask two "COMMIT; $(rows_of draft)")"

# Had both read the table, one of these would fail to serialize.
expect 500 "$(ask one "BEGIN ISOLATION LEVEL SERIALIZABLE; $(add left); $(rows_of left)")"
expect "500 0" "$(ask two "BEGIN ISOLATION LEVEL SERIALIZABLE; $(add right); $(rows_of right); $(rows_of left)")"
expect "" "$(ask one COMMIT)$(ask two COMMIT)"

# Rows that were being loaded during a build are found afterwards.
expect "" "$(ask one "BEGIN; $(add late)")"
expect 5500 "$(ask two "SELECT rows FROM est_analyze()")"
expect "" "$(ask one "COMMIT; SELECT FROM pg_stat_force_next_flush()")"
expect 500 "$(ask two "$(rows_of late)")"

# A build samples the rows that there are now, not those of its transaction's snapshot.
expect 6000 "$(ask two "BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM notes")"
expect "" "$(ask one "UPDATE notes SET kind = 'edited'; SELECT FROM pg_stat_force_next_flush()")"
expect "6000 6000" "$(ask two "SELECT rows FROM est_analyze(); COMMIT; $(rows_of edited)")"

# It takes its snapshot after its lock, and does not swallow a time-out.
expect "" "$(ask one "BEGIN; ALTER TABLE notes ALTER id TYPE bigint")"
expect 1 "$(sql -c "SET lock_timeout = 50" -c "SELECT est_analyze('{notes}')" 2>&1 | grep -c 'ERROR.*lock timeout')"
tell two "SELECT rows FROM est_analyze('{notes}')"
wait_until is_waiting
expect 6000 "$(ask one COMMIT)$(hear two)"

# It waits for a partner with nothing else locked, so a transaction that goes on to the table itself is not aborted.
sql -c "CREATE TABLE owners (id int PRIMARY KEY)" -c "CREATE TABLE pets (owner int REFERENCES owners)"
expect "" "$(ask one "BEGIN; ALTER TABLE pets ADD name text")"
tell two "SELECT rel FROM est_analyze('{owners}')"
wait_until is_waiting
expect 2 "$(ask one "ALTER TABLE owners ADD name text; SELECT count(*) FROM est_analyze('{owners,pets}'); COMMIT")"
expect owners "$(hear two)"

# One session's temporary child is no part of what the others are shown.
expect 0 "$(ask one "CREATE TEMP TABLE mine () INHERITS (pets); INSERT INTO mine VALUES (1); SELECT rows FROM est_analyze('{pets}'); DROP TABLE mine")"

# An estimate does not wait for a partition, and a build does not wait for a partner that it may not read.
sql <<SQL
CREATE TABLE log (day int) PARTITION BY LIST (day);
CREATE TABLE today PARTITION OF log FOR VALUES IN (1);
INSERT INTO log VALUES (1);
DROP ROLE IF EXISTS building_guest;
CREATE ROLE building_guest;
CREATE TABLE secret (id int PRIMARY KEY);
CREATE TABLE visits (id int REFERENCES secret);
ALTER TABLE visits OWNER TO building_guest;
SELECT FROM est_analyze('{log}');
SQL
expect "" "$(ask one "BEGIN; LOCK today, secret")"
expect "0 f" "$(sql -F ' ' -c "SET lock_timeout = '5s'" -c "SELECT rows_changed, stale FROM est_synopses WHERE rel = 'log'::regclass")"
expect visits "$(sql -c "SET lock_timeout = '5s'" -c "SET ROLE building_guest" -c "SELECT rel FROM est_analyze('{visits}')")"
expect "" "$(ask one COMMIT)"
for to in "${input[@]}"; do echo '\q' >&"$to"; done
wait

# A table that cannot be read is named, and the one that it is joined to is built.
sql <<SQL
CREATE FOREIGN DATA WRAPPER nothing;
CREATE SERVER nowhere FOREIGN DATA WRAPPER nothing;
CREATE TABLE remote (id bigint) PARTITION BY LIST (id);
CREATE TABLE near PARTITION OF remote FOR VALUES IN (1);
SELECT FROM est_analyze(queries => '{SELECT FROM notes JOIN remote USING (id)}');
CREATE FOREIGN TABLE far PARTITION OF remote FOR VALUES IN (2) SERVER nowhere;
SQL
expect 'WARNING: could not read remote: foreign-data wrapper nothing has no handler notes' \
    "$(sql -c "SELECT rel FROM est_analyze('{notes,remote}')" 2>&1 | grep -v DETAIL | xargs)"

# A foreign table's rows are not for a role whose user mapping may show it others.
sql -c "DROP FOREIGN TABLE far" -c "SELECT FROM est_analyze('{remote}')" -c "GRANT SELECT ON remote TO building_guest" \
    -c "CREATE FOREIGN TABLE far PARTITION OF remote FOR VALUES IN (2) SERVER nowhere"
as_guest() {
    sql -c "SET ROLE building_guest" -c "SELECT est_rows('SELECT FROM remote WHERE id = 1', 'synopsis') IS NOT NULL"
}
expect t "$(as_guest)"
sql -c "CREATE USER MAPPING FOR CURRENT_USER SERVER nowhere"
expect f "$(as_guest)"

# No lock outlasts its table's turn, and no index is locked, even when keys chain all the tables together.
sql <<'SQL'
SET synchronous_commit = off;
CREATE SCHEMA many;
CREATE TABLE many.t0 (id int PRIMARY KEY);
SELECT format('CREATE TABLE many.t%s (id int PRIMARY KEY, up int REFERENCES many.t%s)', n, n / 2) FROM generate_series(1, 1100) n \gexec
SQL
expect "1101 t" "$(sql -c "BEGIN" -c "SET search_path = many" -c "SELECT count(*) FROM public.est_analyze()" \
    -c "SELECT count(*) < 50 FROM pg_locks WHERE pid = pg_backend_pid()" -c "COMMIT" | xargs)"
sql -d postgres -c "DROP DATABASE building" -c "DROP ROLE building_guest"
