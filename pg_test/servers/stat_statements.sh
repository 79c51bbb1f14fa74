#!/usr/bin/env bash
# The texts that the real pg_stat_statements keeps can all be estimated, diagnosed and given to est_analyze.
# shellcheck source=pg_test/common.sh
. pg_test/common.sh

[ "$(sql -c "SELECT count(*) FROM pg_available_extensions WHERE name = 'pg_stat_statements'")" = 1 ] || exit 77
export PGPORT=5461
server_create stat_statements "$PGPORT"
trap 'server_stop stat_statements immediate' EXIT
sql -c "ALTER SYSTEM SET shared_preload_libraries = pg_stat_statements"
server_stop stat_statements fast
server_start stat_statements "$PGPORT"
use_demo statements
sql -c "CREATE EXTENSION pg_stat_statements" -c "ALTER TABLE orders ADD placed timestamptz DEFAULT now(), ADD extra jsonb" \
    -c "SELECT est_forget(), pg_stat_statements_reset()" >/dev/null

sql >/dev/null <<'SQL'
SELECT /* app */ count(*) FROM orders WHERE placed > now() - interval '3 days' AND placed::date <> date '2024-02-29';
SELECT /* app */ 1 FROM orders WHERE placed < timestamp with time zone '2001-01-01' + interval '2' hour LIMIT 1;
SELECT /* app */ id FROM orders WHERE product = ANY (ARRAY[3, 4, 5]) AND amount > -1.5 AND id IN (1, 2, 3);
SELECT /* app */ extract(year FROM placed), date_trunc('day', placed), count(*) FROM orders GROUP BY 1, date_trunc('day', placed);
SELECT /* app */ DISTINCT product % 10 FROM orders ORDER BY product % 10;
SELECT /* app */ sum(CASE WHEN topic = 'late' THEN 1 ELSE 0 END), bool_and(CASE WHEN topic IS NULL THEN true ELSE false END) FROM tickets;
SELECT /* app */ * FROM generate_series(1, 3) g JOIN (VALUES (1, 'a'), (2, 'b')) v(n, word) ON n = g JOIN customers ON id = n + 1 * 2;
SELECT /* app */ round(avg(amount) / 3, 2), substring('abc' FROM 1 FOR 2), coalesce(NULL, 0) + 1 FROM orders WHERE extra -> 'a' ->> 0 IS NULL;
SELECT /* app */ placed AT TIME ZONE 'UTC', placed::date - 7, - 1 * amount, concat(1, 'x'), to_char(1, '9') FROM orders WHERE true OFFSET 29999;
WITH /* app */ RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 5) SELECT * FROM n JOIN customers ON id = i;
SELECT /* app */ id FROM customers WHERE id < 3 UNION SELECT 7 UNION SELECT 8;
SELECT /* app */ lag(amount, 1, 0) OVER (ORDER BY id ROWS BETWEEN 2 PRECEDING AND CURRENT ROW), ntile(4) OVER () FROM orders WHERE (id, product) < (5, 5);
UPDATE /* app */ orders o SET amount = amount * 1.1 FROM tickets t WHERE t.customer_id = o.product AND o.id = 1;
INSERT /* app */ INTO tickets VALUES (1, 'late'), (2, 'late');
DELETE /* app */ FROM tickets WHERE customer_id BETWEEN 1 AND 2 RETURNING 1;
PREPARE p(int) AS SELECT /* app */ * FROM customers WHERE id = $1 AND kind <> 'x' FOR UPDATE;
EXECUTE p(1);
BEGIN; SET LOCAL work_mem = '5MB'; SELECT count(*) FROM pg_class WHERE relname = 'x'; COMMIT;
VACUUM tickets;
SQL

sql -c "CREATE TABLE app AS SELECT query FROM pg_stat_statements WHERE query LIKE '%/* app */%\$1%'"
expect "16|16|16" "$(sql -c "SELECT count(*), count(est_rows(query)),
    count(*) FILTER (WHERE EXISTS (SELECT FROM est_advise(query))) FROM app")"
expect "customers orders tickets" "$(sql -c "SELECT string_agg(rel::text, ' ' ORDER BY rel::text)
    FROM est_analyze(queries => ARRAY(SELECT query FROM pg_stat_statements))
    WHERE rel::text <> 'app'")"
