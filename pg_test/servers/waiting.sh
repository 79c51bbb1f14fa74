#!/usr/bin/env bash
# A run that had to wait for a table to be rewritten sees its rows, as a plain SELECT does.
# shellcheck source=pg_test/common.sh
. pg_test/common.sh

use_demo waiting
for call in "SELECT actual FROM est_compare('TABLE tickets', true) LIMIT 1" "SELECT actual FROM est_explain('TABLE tickets', true)" \
    "SELECT rows FROM est_race('TABLE tickets') LIMIT 1" "SELECT 8000 - count(*) FROM est_advise('TABLE tickets')"; do
    # It commits once the call is waiting for it.
    sql -c "BEGIN" -c "ALTER TABLE tickets ALTER topic TYPE text USING topic || ''" -c "DO 'BEGIN
        WHILE NOT EXISTS (SELECT FROM pg_locks WHERE relation = ''tickets''::regclass AND NOT granted) LOOP PERFORM pg_sleep(0.02); END LOOP;
    END'" -c "COMMIT" &
    wait_until holds "SELECT count(*) > 0 FROM pg_locks WHERE relation = 'tickets'::regclass AND mode = 'AccessExclusiveLock'"
    expect 8000 "$(sql -c "$call")"
    wait
done
