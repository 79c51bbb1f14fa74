CREATE SCHEMA report;
SET search_path = report, public;
SET client_min_messages = warning;
\pset format unaligned
\pset fieldsep '\n    '
\pset tuples_only on

-- The report's plan, without its times.
CREATE FUNCTION plan_of(query text) RETURNS SETOF text LANGUAGE sql AS $$
    SELECT overlay(line PLACING '' FROM 17 FOR 8) FROM est_report(query) line WHERE line ~ '^([ \d]{7} [ \d.+~]{8} [ \d.]{7}  |==>)'
$$;
CREATE FUNCTION to_type(query text) RETURNS text LANGUAGE sql AS $$
    SELECT substring(string_agg(line, E'\n') FROM 'What to type:\n(.*)') FROM est_report(query) line
$$;
CREATE PROCEDURE type_in(query text) LANGUAGE plpgsql AS 'BEGIN EXECUTE to_type(query); END';
-- The rows that a plan's nodes give or turn down, by EXPLAIN.
CREATE FUNCTION handled(query text) RETURNS float8 LANGUAGE plpgsql AS $$
DECLARE plan jsonb;
BEGIN
    EXECUTE 'EXPLAIN (ANALYZE, TIMING OFF, FORMAT JSON) ' || query INTO plan;
    RETURN sum((n ->> 'Actual Loops')::float8 * ((n ->> 'Actual Rows')::float8 + coalesce((n ->> 'Rows Removed by Filter')::float8, 0)
        + coalesce((n ->> 'Rows Removed by Join Filter')::float8, 0))) FROM jsonb_path_query(plan, 'strict $.** ? (exists(@."Actual Loops"))', silent => true) n;
END $$;
-- Whether the fix for a cause makes the plan handle less than half the rows. The fix is then undone.
CREATE FUNCTION helps(query text, wanted text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE before float8 := handled(query); fix text := (SELECT a.fix FROM est_advise(query) a WHERE cause = wanted LIMIT 1);
BEGIN
    EXECUTE fix;
    RAISE SQLSTATE 'U0001' USING MESSAGE = format('%s helps: %s', fix, handled(query) < before / 2);
EXCEPTION WHEN SQLSTATE 'U0001' THEN RETURN SQLERRM;
END $$;

CREATE TABLE parcel AS
SELECT g AS id, g % 200 AS depot, g % 200 / 10 AS region, (g > 29000)::int AS urgent, g > 28000 AS open, g % 3000 AS rev, g % 3000 AS seen_rev,
    CASE WHEN g % 10000 = 0 THEN 99 ELSE g % 3 END AS carrier, ARRAY[g / 100] AS tags
FROM generate_series(1, 30000) g;
ALTER TABLE parcel ADD PRIMARY KEY (id);
CREATE INDEX ON parcel (carrier);
CREATE INDEX ON parcel USING gin (tags);
CREATE TABLE claim AS SELECT 3 * g AS parcel, g % 40 AS reason FROM generate_series(1, 400) g;
VACUUM ANALYZE parcel, claim;

-- Conditions, indexes, the node where the error is born, and statements that can be pasted.
SET enable_hashjoin = off;
SET enable_mergejoin = off;
SET enable_material = off;
SELECT $$SELECT * FROM parcel p WHERE depot = 55 AND region = 5 AND id < 20000 AND NOT EXISTS (SELECT FROM claim c WHERE c.parcel = p.id)$$ AS slow \gset
SELECT plan_of(:'slow');
SELECT plan_of($$SELECT depot FROM parcel WHERE id BETWEEN 10 AND 14 AND tags::text <> ALL (ARRAY['x', depot::text]) ORDER BY region, -id$$);
SELECT string_agg(trim(line), ' ') ~ 'Cost: Seq Scan on claim c runs 100 times where the planner counted on 5, which takes [\d.]+ of the [\d.]+ ms' FROM est_report(:'slow') line;
SELECT to_type(:'slow');
BEGIN;
CALL type_in(:'slow');
SELECT count(*) FROM est_advise(:'slow') WHERE cause = 'correlated_columns';
ROLLBACK;
RESET enable_hashjoin;
RESET enable_mergejoin;
RESET enable_material;

-- It fits 100 columns, however deep the plan or long its names and constants. What it breaks still runs.
CREATE TABLE "a table whose name is as long as PostgreSQL lets any name be..." AS TABLE claim;
ANALYZE "a table whose name is as long as PostgreSQL lets any name be...";
CREATE TEMP TABLE wide (query) AS VALUES
    ((SELECT 'SELECT * FROM claim c0 ' || string_agg(format('LEFT JOIN claim c%s ON c%1$s.parcel = c%s.parcel + 3', n, n - 1), ' ') FROM generate_series(1, 30) n)),
    (format($$SELECT * FROM "a table whose name is as long as PostgreSQL lets any name be..." -- note
        WHERE reason = parcel / 3 %% 40 AND reason::text NOT IN (%L, %L, %L)$$, repeat('x', 300), repeat($$'\$$, 150), repeat('語', 90)));
SELECT max(length(line) + regexp_count(line, '語')) <= 98, bool_and(line !~ '\n') FROM wide, est_report(query) line;
SELECT query AS long FROM wide WHERE query ~ 'note' \gset
CALL type_in(:'long');
SELECT est_forget();

-- Every kind of node can be drawn.
SELECT count(*), bool_and((SELECT max(length(line)) <= 98 FROM est_report(query) line)) FROM unnest(ARRAY[
    'SELECT 1', 'SELECT * FROM claim WHERE false', 'VALUES (1), (2) ORDER BY 1', 'SELECT max(id), min(carrier) FROM parcel',
    'SELECT reason, grouping(parcel) FROM claim GROUP BY CUBE (reason, parcel) HAVING count(*) > (SELECT 1) ORDER BY 2',
    'SELECT * FROM (SELECT rank() OVER (PARTITION BY reason ORDER BY parcel) FROM claim) s WHERE rank < 3 ORDER BY rank',
    'WITH RECURSIVE r(n) AS (SELECT 1 UNION SELECT n + 1 FROM r WHERE n < 9) SEARCH DEPTH FIRST BY n SET o SELECT * FROM r a JOIN r b USING (n) ORDER BY a.o',
    'SELECT * FROM claim c, LATERAL (SELECT DISTINCT depot FROM parcel WHERE id = c.parcel OR id = c.reason ORDER BY 1 LIMIT 1) p',
    'SELECT reason FROM claim INTERSECT SELECT depot FROM parcel EXCEPT ALL (SELECT 1 UNION SELECT 2) ORDER BY 1',
    'SELECT * FROM claim a FULL JOIN claim b USING (parcel) WHERE coalesce(a.reason, 0) IN (SELECT reason FROM claim WHERE parcel < b.parcel) OR a.reason = 1',
    'SELECT sum((SELECT count(*) FROM parcel WHERE id = c.parcel)) FROM claim c TABLESAMPLE SYSTEM (100) LIMIT (SELECT 1)',
    $$SELECT * FROM claim, unnest(ARRAY[reason, 1]) WITH ORDINALITY u WHERE claim.ctid < '(0,9)' AND u > 0$$,
    'SELECT DISTINCT ON (depot) * FROM (SELECT id, depot FROM parcel UNION ALL TABLE claim) u WHERE id < 50 ORDER BY depot, id DESC'
]) query;

-- A LIMIT whose rows come late, though their number is known.
SELECT cause, detail FROM est_advise('SELECT * FROM parcel WHERE urgent = 1 AND open ORDER BY id LIMIT 5') WHERE cause = 'late_rows';
SELECT helps('SELECT * FROM parcel WHERE urgent = 1 ORDER BY id LIMIT 5', 'late_rows');
SELECT helps('SELECT * FROM parcel WHERE tags && ARRAY[290, 291, 292, 293, 294, 295] ORDER BY id LIMIT 5', 'late_rows');
SELECT count(*) FROM est_advise('SELECT * FROM parcel WHERE urgent = 1 ORDER BY id DESC LIMIT 5');
SELECT cause, detail FROM est_advise('SELECT * FROM parcel WHERE depot = 55 AND region = 5 LIMIT 1');

-- A generic plan that is ruinous for one value.
PREPARE by_carrier(int) AS SELECT * FROM parcel WHERE carrier = $1 ORDER BY id LIMIT 5;
SELECT cause, detail, fix FROM est_advise('EXECUTE by_carrier(99)');
SELECT count(*) FROM est_advise('EXECUTE by_carrier(1)');
SET plan_cache_mode = force_generic_plan;
SELECT helps('EXECUTE by_carrier(99)', 'generic_plan'), detail ~ 'uses it now' FROM est_advise('EXECUTE by_carrier(99)');
SELECT trim(node), planner, actual FROM est_explain('EXECUTE by_carrier(99)', true) WHERE id = 2;
SET plan_cache_mode = force_custom_plan;
SELECT count(*) FROM est_advise('EXECUTE by_carrier(99)');
RESET plan_cache_mode;
DEALLOCATE by_carrier;

-- Unknown parameters are tried with a row's values, and never pass for checked.
SELECT cause, detail FROM est_advise('SELECT * FROM parcel WHERE depot = $1 AND region = $2');
SELECT cause FROM est_advise('SELECT * FROM parcel WHERE id > $1');
SELECT cause FROM est_advise('SELECT pg_advisory_lock(id) FROM parcel WHERE depot = $1 AND region = $2');
SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid();

-- Rewrites are named.
SELECT cause, detail FROM est_advise('SELECT * FROM claim WHERE parcel NOT IN (SELECT id FROM parcel)');
SELECT cause, detail FROM est_advise('SELECT (SELECT count(*) FROM claim o WHERE o.reason = c.reason) FROM claim c');

SELECT cause, detail ~ 'correlated subquery' FROM est_advise('SELECT * FROM claim c JOIN parcel p ON p.id = c.parcel
    WHERE reason = 1 AND p.rev >= (SELECT min(o.rev) FROM parcel o WHERE o.id = p.id) AND p.depot >= (SELECT min(o.depot) FROM parcel o WHERE o.id = p.id)');

-- An index that looks dear, and a function that was never told its rows.
CREATE TABLE scan AS SELECT g AS parcel FROM generate_series(1, 30000) g;
CREATE INDEX ON scan (parcel);
ALTER TABLE scan ADD note text, ALTER parcel SET (n_distinct = 30);
ANALYZE scan;
SELECT helps('SELECT note FROM scan JOIN parcel p ON p.id = scan.parcel WHERE p.id BETWEEN 1 AND 20', 'wrong_distinct');
CREATE FUNCTION few(n int) RETURNS SETOF int LANGUAGE plpgsql AS 'BEGIN RETURN QUERY SELECT generate_series(1, n); END';
SELECT fix FROM est_advise('SELECT * FROM few(7)');

-- Steering is advised once it is seen to help, and the race shows the same rows by another plan.
SET enable_hashjoin = off;
SELECT 'SELECT * FROM parcel WHERE id <= 1000 AND rev = seen_rev AND depot + 0 = depot AND NOT EXISTS (SELECT FROM claim WHERE reason = depot)' AS blind \gset
SELECT fix IS NULL, detail ~ 'give the query to est_analyze' FROM est_advise(:'blind') LIMIT 1;
SELECT mode, rows, note FROM est_race('SELECT * FROM claim WHERE reason = 1');
SELECT count(*) FROM est_analyze(queries => ARRAY[:'blind']);
SELECT helps(:'blind', 'unknown');
SELECT mode, planning_ms > 0 AND run_ms > 0, rows = actual(:'blind'), replace(plan, 'Right ', '') ~ '^Merge Anti Join .*Seq Scan on claim' FROM est_race(:'blind');
RESET enable_hashjoin;

-- Our own runs are not recorded as the user's statements.
SELECT est_steer('watch');
SET pg_cardest.steer_above = 0;
SELECT count(*) > 0 FROM est_advise(:'blind'), est_race(:'blind');
SELECT est_steer('off');
RESET pg_cardest.steer_above;
SELECT count(*) FROM est_statements WHERE query !~ 'est_';
SELECT error_of($$SELECT est_race('SELECT * FROM claim WHERE reason = $1')$$);

SELECT est_forget();
RESET search_path;
DROP SCHEMA report CASCADE;
