#!/usr/bin/env bash
# A database and a dump from release 0.1.0, with today's library.
# shellcheck source=pg_test/common.sh
. pg_test/common.sh

cp pg_test/released/pg_cardest--0.1.0.sql "$(sql -c "SELECT setting FROM pg_config WHERE name = 'SHAREDIR'")/extension"
# Nothing but the synopses' join shows that two authors have most of the letters.
famous="SELECT FROM authors JOIN letters ON id = author WHERE fame = 'famous'"
has_synopses() {
    expect t "$(is_right "$famous" synopsis)"
    expect "2 0" "$(sql -F ' ' -c "SELECT count(*), (SELECT count(*) FROM stale_synopses) FROM est_synopses")"
    expect 160 "$(sql -c "SELECT estimate FROM letters_expected")"
}
keeps_join() {
    expect "1 1" "$(sql -c "SELECT joins FROM est_analyze()" | xargs)"
    has_synopses
}
# Usage: restore_released database version
restore_released() {
    use_empty "$1"
    sql -c "CREATE EXTENSION pg_cardest $2" -f pg_test/released/dump-0.1.0.sql -c "ANALYZE" >/dev/null
    has_synopses
}
objects() {
    sql <<'SQL'
SELECT pg_describe_object(classid, objid, 0), obj_description(objid, classid::regclass::text),
    (SELECT ROW(CASE WHEN prokind <> 'a' THEN pg_get_functiondef(oid) END, proacl) FROM pg_proc WHERE oid = objid),
    (SELECT ROW(relkind, relpersistence, relispopulated, relacl, pg_get_viewdef(oid), oid = ANY (extconfig))
        FROM pg_class WHERE oid = objid),
    (SELECT array_agg(pg_get_triggerdef(oid)) FROM pg_trigger WHERE tgrelid = objid),
    cardinality(extconfig), extcondition, extversion
FROM pg_depend JOIN pg_extension e ON e.oid = refobjid AND extname = 'pg_cardest' WHERE deptype = 'e' ORDER BY 1
SQL
}

restore_released restored_as_new ""
fresh=$(objects)
# A dump of it carries the join on.
copy_database restored_as_new dumped_again
PGDATABASE=dumped_again has_synopses
keeps_join

restore_released not_updated "VERSION '0.1.0'"
keeps_join
expect 1 "$(sql -c "SELECT est_forget('{letters}')")"
expect "authors" "$(sql -c "SELECT rel FROM est_synopsis_store")"
sql -c "SELECT FROM est_analyze('{letters}')" -c "ALTER EXTENSION pg_cardest UPDATE" >/dev/null
has_synopses

restore_released updated "VERSION '0.1.0'"
built="SELECT rel, built_at, bytes FROM est_synopses"
before=$(sql -c "$built")
# One connection has its caches filled before the update, and goes on after it.
expect "$before"$'\n'"$before" "$(sql -c "$built" -c "ALTER EXTENSION pg_cardest UPDATE" -c "$built")"
has_synopses
expect "" "$(diff <(echo "$fresh") <(objects))"
copy_database updated updated_and_dumped
PGDATABASE=updated_and_dumped has_synopses
keeps_join
sql -c "DROP EXTENSION pg_cardest CASCADE"
expect 0 "$(sql -c "SELECT count(*) FROM pg_class WHERE relname ~ 'synops|recipes'")"
