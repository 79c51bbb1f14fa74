#!/usr/bin/env bash
# Eight clients estimate for a minute beside writes, ANALYZE, est_analyze and DDL.
# shellcheck source=pg_test/common.sh
. pg_test/common.sh

use_demo concurrency
started=$(sql -c "SELECT pg_postmaster_start_time(), stats_reset FROM pg_stat_bgwriter")
script() {
    cat >"$SANDBOX/$1.sql"
}
script estimate <<SQL
SELECT est_rows(\$\$$BUSY_JOIN AND city LIKE 'city 1%'\$\$);
SELECT * FROM est_compare('SELECT DISTINCT product FROM orders WHERE amount < 50');
SELECT * FROM est_explain('SELECT * FROM tickets WHERE topic = ''late''');
SELECT est_compression_factor('orders', 'product', 0.1), est_profile('tickets');
SELECT * FROM est_synopses, est_tables, est_foreign_keys;
SQL
script write <<'SQL'
\set id random(1, 30000)
UPDATE orders SET amount = amount + 1 WHERE id = :id;
INSERT INTO tickets (customer_id, topic) VALUES (1 + :id % 5000, 'late');
\sleep 5 ms
SQL
script build <<'SQL'
ANALYZE orders;
SELECT * FROM est_analyze('{tickets,orders}');
SELECT est_forget('{customers}');
SELECT * FROM est_analyze('{customers,tickets}');
SQL
script ddl <<'SQL'
ALTER TABLE tickets ALTER topic TYPE varchar(20);
ALTER TABLE tickets ALTER topic TYPE text USING topic || '';
CREATE STATISTICS both_columns ON country, city FROM customers;
ANALYZE customers;
-- Without the lock, this can make PostgreSQL's own planner fail in another session.
BEGIN;
LOCK customers;
DROP STATISTICS both_columns;
COMMIT;
CREATE TABLE passing AS SELECT 1 AS a;
SELECT * FROM est_analyze('{passing}');
DROP TABLE passing;
\sleep 200 ms
SQL

jobs=()
for work in estimate:8 write:1 build:2 ddl:1; do
    PGOPTIONS='-c client_min_messages=warning' pgbench -n -T 60 -c "${work#*:}" -f "$SANDBOX/${work%:*}.sql" >"$SANDBOX/${work%:*}.log" 2>&1 &
    jobs+=($!)
done
status=0
for job in "${jobs[@]}"; do wait "$job" || status=$?; done
[ "$status" = 0 ] || cat "$SANDBOX"/{estimate,write,build,ddl}.log
expect 0 "$status"
expect 0 "$(sql -c "SELECT deadlocks FROM pg_stat_database WHERE datname = current_database()")"
expect "$started" "$(sql -c "SELECT pg_postmaster_start_time(), stats_reset FROM pg_stat_bgwriter")"
