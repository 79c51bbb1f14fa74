#!/usr/bin/env bash
# Every kind of dump restores, holds no sampled value, and brings the synopses and their joins back.
# shellcheck source=pg_test/common.sh
. pg_test/common.sh

use_empty dumped
sql >/dev/null <<'SQL'
CREATE SCHEMA tools;
CREATE EXTENSION pg_cardest SCHEMA tools;
CREATE SCHEMA "Far Away";
SET search_path = public, tools, "Far Away";
CREATE TABLE ports (gone int, id int PRIMARY KEY, kind text);
INSERT INTO ports SELECT 0, g, CASE WHEN g <= 5 THEN 'hub' ELSE 'quay' END FROM generate_series(1, 500) g;
ALTER TABLE ports DROP gone;
CREATE TABLE calls AS SELECT CASE WHEN g % 3 = 0 THEN 1 + g % 500 ELSE 1 + g % 5 END AS harbour FROM generate_series(1, 6000) g;
CREATE TABLE "Far Away"."Crew é" AS SELECT g AS port, 'passport-' || g AS passport FROM generate_series(1, 300) g;
-- It rests on a primary key, so a restore creates it after all the data.
CREATE MATERIALIZED VIEW kinds AS SELECT id, kind, count(*) FROM ports GROUP BY id;
CREATE TABLE series AS SELECT est_legendre(harbour, 0, 500, 15) AS s FROM calls;
CREATE TABLE dropped AS SELECT 1 AS a;
CREATE TEMP TABLE picked AS SELECT 1 AS id;
ANALYZE;
SELECT FROM est_analyze('{ports,calls,"\"Crew é\"",kinds,dropped,picked}',
    '{SELECT FROM ports JOIN calls ON id = harbour, SELECT FROM ports JOIN picked USING (id)}');
SET pg_cardest.sample_rows = 100;
SELECT FROM est_analyze('{"\"Crew é\""}');
DROP TABLE dropped;
ALTER TABLE calls RENAME harbour TO port;
ALTER ROLE postgres SET search_path = public, tools;
SQL
trap 'sql -d postgres -c "ALTER ROLE postgres RESET search_path" -c "DROP ROLE IF EXISTS backup"' EXIT
hubs="SELECT FROM ports JOIN calls ON id = port WHERE kind = 'hub'"
synopses() {
    sql -d "$1" -c "SELECT string_agg(format('%s:%s', rel, CASE WHEN stored_rows BETWEEN 1 AND 100 THEN 'few' ELSE stored_rows::text END),
        ' ' ORDER BY rel::text COLLATE \"C\") FROM est_synopses WHERE NOT stale"
}
crew='"Far Away"."Crew é"'
is_whole() {
    expect "$crew:few calls:6000 kinds:500 ports:500" "$(synopses restored)"
    expect t "$(is_right "$hubs" synopsis -d restored)"
    expect "$(sql -c "TABLE series")" "$(sql -d restored -c "TABLE series")"
    expect 0 "$(sql -d restored -c "SELECT count(*) FROM zz_cardest.recipes")"
}

copy_database dumped restored
is_whole
expect "1 1" "$(sql -d restored -c "SELECT joins FROM est_analyze('{ports,calls}')" | xargs)"
copy_database dumped restored --inserts
is_whole

pg_dump -Fc -f "$SANDBOX/dumped.archive" dumped
(use_empty restored)
pg_restore -1 -d restored "$SANDBOX/dumped.archive"
is_whole
pg_restore --clean -e -d restored "$SANDBOX/dumped.archive"
is_whole
# In parallel, a materialized view may be refreshed after the synopses are built.
(use_empty restored)
pg_restore -j 2 -e -d restored "$SANDBOX/dumped.archive"
expect t "$(is_right "$hubs" synopsis -d restored)"
sql -d restored -c "CALL est_refresh()"
is_whole

sql -c "CREATE ROLE backup LOGIN" -c "GRANT USAGE ON SCHEMA tools, \"Far Away\" TO backup" \
    -c "GRANT SELECT ON ports, calls, kinds, series, $crew TO backup"
copy_database dumped restored -U backup -x
is_whole
# The database's owner restores it, once a superuser has installed the extension.
(use_empty restored OWNER backup && sql -c "CREATE SCHEMA tools AUTHORIZATION backup" -c "CREATE EXTENSION pg_cardest SCHEMA tools")
pg_restore -l "$SANDBOX/dumped.archive" | grep -v 'SCHEMA - tools' >"$SANDBOX/dumped.list"
pg_restore -1 -U backup --no-owner --no-comments -L "$SANDBOX/dumped.list" -d restored "$SANDBOX/dumped.archive"
is_whole
sql -c "DROP OWNED BY backup" -c "DROP DATABASE restored"

# A table that is left out is not even locked.
begin_holding "LOCK $crew"
copy_database dumped restored -T "$crew"
end_holding
expect "calls:6000 kinds:500 ports:500" "$(synopses restored)"
copy_database dumped restored -N '"Far Away"' -T calls
expect "kinds:500 ports:500" "$(synopses restored)"
copy_database dumped restored --exclude-table-data "$crew"
expect "$crew:0 calls:6000 kinds:500 ports:500" "$(synopses restored)"
copy_database dumped restored --schema-only
expect "" "$(synopses restored)"
# These hold no extension, even where they hold its schema.
copy_database dumped restored -n tools -n '"Far Away"'
copy_database dumped restored -t calls

expect 0 "$(pg_dump --exclude-table-data "$crew" dumped | grep -c 'passport-\|\\\\x' || true)"
