SET client_min_messages = warning;
-- The planner knows nothing of the new rows, and would count them with nested loops.
SET enable_nestloop = off;
-- 'ok' if `auto` is within a factor of the real count, and its interval holds that.
CREATE FUNCTION pg_temp.sound(query text, factor float8) RETURNS text
RETURN (SELECT CASE WHEN q(estimate, actual) <= factor AND actual BETWEEN low AND high THEN 'ok'
                    ELSE format('%s (%s to %s), not %s', estimate, low, high, actual) END
        FROM est_compare(query, true) WHERE model = 'auto');
CREATE FUNCTION pg_temp.blocks_read(rel regclass, query text) RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE before bigint := pg_stat_get_xact_blocks_fetched(rel);
BEGIN PERFORM est_rows(query); RETURN pg_stat_get_xact_blocks_fetched(rel) - before; END $$;

-- A table that is stored whole stays whole, down to one row in its last block.
CREATE TABLE tasks (id int, kind text, done boolean) WITH (autovacuum_enabled = off);
INSERT INTO tasks SELECT g, 'old', true FROM generate_series(1, 3000) g;
ANALYZE tasks;
SELECT rows FROM est_analyze('{tasks}');
SELECT pg_temp.blocks_read('tasks', 'TABLE tasks');
INSERT INTO tasks VALUES (0, 'first', false);
SELECT estimate, low, high FROM est_compare($$SELECT FROM tasks WHERE kind = 'first'$$) WHERE model = 'auto';
INSERT INTO tasks SELECT g, 'new ' || g % 4, false FROM generate_series(1, 6000) g;
SELECT pg_temp.blocks_read('tasks', 'TABLE tasks') > 0 AS first, pg_temp.blocks_read('tasks', 'TABLE tasks') AS again;
SELECT estimate, low, high, note FROM est_compare($$SELECT FROM tasks WHERE kind = 'new 1' AND NOT done$$) WHERE model = 'auto';
SELECT est_rows('SELECT DISTINCT kind FROM tasks'), rows_changed, stale FROM est_synopses WHERE rel = 'tasks'::regclass;

-- The setting bounds what is read. Rows that are not read count as changes.
SET pg_cardest.peek_blocks = 8;
SELECT pg_temp.blocks_read('tasks', 'TABLE tasks'), pg_temp.sound($$SELECT FROM tasks WHERE kind = 'new 1'$$, 1.3);
SET pg_cardest.peek_blocks = 0;
SELECT pg_temp.blocks_read('tasks', 'TABLE tasks'), note FROM est_compare('TABLE tasks') WHERE model = 'auto';
RESET pg_cardest.peek_blocks;

-- A transaction sees its own rows until they are rolled back.
BEGIN;
INSERT INTO tasks SELECT g, 'kept' FROM generate_series(1, 300) g;
SAVEPOINT more;
INSERT INTO tasks SELECT g, 'kept' FROM generate_series(1, 20) g;
SELECT est_rows($$SELECT FROM tasks WHERE kind = 'kept'$$);
ROLLBACK TO more;
SELECT est_rows($$SELECT FROM tasks WHERE kind = 'kept'$$);
ROLLBACK;
SELECT est_rows($$SELECT FROM tasks WHERE kind = 'kept'$$), est_rows('TABLE tasks');

-- New rows take the same privileges as stored ones.
CREATE ROLE regress_growth;
GRANT SELECT (id) ON tasks TO regress_growth;
CREATE FUNCTION tell(text) RETURNS boolean STABLE LANGUAGE plpgsql AS $$ BEGIN RAISE WARNING 'saw %', $1; RETURN true; END $$;
CREATE VIEW told AS SELECT id FROM tasks WHERE tell(kind);
GRANT SELECT ON told TO regress_growth;
SET ROLE regress_growth;
SELECT est_rows('SELECT id FROM tasks WHERE id = 5000'), est_rows('TABLE told') > 0 AS untold;
RESET ROLE;

-- Rows that reuse old space are not seen, and widen the interval.
DELETE FROM tasks WHERE id BETWEEN 100 AND 600 AND done;
VACUUM tasks;
SELECT rows FROM est_analyze('{tasks}');
INSERT INTO tasks SELECT g, 'hidden' FROM generate_series(1, 200) g;
SELECT high >= 200 AS is_held, rows_changed
FROM est_compare($$SELECT FROM tasks WHERE kind = 'hidden'$$), est_synopses WHERE model = 'auto' AND rel = 'tasks'::regclass;

-- A row that an UPDATE moved to a new block is no new row.
VACUUM FULL tasks;
SELECT rows FROM est_analyze('{tasks}');
UPDATE tasks SET kind = 'moved' WHERE id BETWEEN 1000 AND 1299 AND done;
SELECT est_rows('TABLE tasks') = count(*) AS is_counted, pg_temp.sound($$SELECT FROM tasks WHERE kind = 'moved'$$, 2) FROM tasks;

-- A new depot arrives in two tables that are both larger than their samples.
SET pg_cardest.sample_rows = 2000;
CREATE TABLE parcels (id int PRIMARY KEY, depot int, heavy boolean) WITH (autovacuum_enabled = off);
CREATE TABLE stops (parcel int, depot int, late boolean) WITH (autovacuum_enabled = off);
CREATE PROCEDURE pg_temp.ship(first int, last int, new_depot int) LANGUAGE sql AS $$
    INSERT INTO parcels SELECT g, coalesce(new_depot, g % 20), noise(g, 1) < 0.3 FROM generate_series(first, last) g;
    INSERT INTO stops SELECT id, depot, noise(id, n) < 0.25 FROM parcels, generate_series(2, 4) n WHERE id >= first ORDER BY id, n;
$$;
CALL pg_temp.ship(1, 10000, NULL);
ANALYZE parcels, stops;
SELECT rel, joins FROM est_analyze(queries => '{SELECT FROM parcels p JOIN stops s ON s.parcel = p.id}');
CREATE TEMP VIEW depot AS SELECT name, pg_temp.sound(query, 1.6) FROM (VALUES
    ('filter', 'SELECT FROM parcels WHERE depot = 77 AND heavy'),
    ('window', 'SELECT FROM stops WHERE parcel > 10200'),
    ('join', 'SELECT FROM parcels p JOIN stops s ON s.parcel = p.id WHERE p.depot = 77 AND late'),
    ('look-up', 'SELECT FROM parcels p JOIN stops s ON s.parcel = p.id WHERE s.depot = 77 AND heavy'),
    ('anti', 'SELECT FROM parcels p WHERE depot = 77 AND NOT EXISTS (SELECT FROM stops WHERE parcel = p.id AND late)'),
    ('old', 'SELECT FROM parcels p JOIN stops s ON s.parcel = p.id WHERE p.depot < 5'),
    ('all', 'SELECT FROM parcels p JOIN stops s ON s.parcel = p.id')) v (name, query);
CALL pg_temp.ship(10001, 11000, 77);
TABLE depot;
-- Far more new blocks than are read.
CALL pg_temp.ship(11001, 50000, 77);
TABLE depot;

-- Rebuilding one table brings its partner's counts up to date, and leaves the partner's age alone.
SELECT count(*) FROM est_analyze('{parcels,stops}');
CREATE TEMP TABLE ages AS SELECT rel, built_at FROM est_synopses;
DELETE FROM stops WHERE parcel % 2 = 0;
SELECT rel FROM est_analyze('{stops}');
SELECT pg_temp.sound(query, 1.1), note
FROM (VALUES ('SELECT FROM parcels p WHERE NOT EXISTS (SELECT FROM stops WHERE parcel = p.id)')) v (query), est_compare(query)
WHERE model = 'auto';
SELECT rel FROM est_synopses s JOIN ages USING (rel) WHERE s.built_at <> ages.built_at;

-- A partner may lack the rows that have become busy. The interval allows for them, and a rebuild of
-- the other table draws the partner again, as large as it was.
INSERT INTO stops SELECT 2000 * (1 + g % 20), 0, false FROM generate_series(1, 20000) g;
SELECT actual BETWEEN low AND high AS is_held
FROM est_compare('SELECT FROM parcels p JOIN stops s ON s.parcel = p.id WHERE p.id % 2 = 0 OR p.id < 9000', true) WHERE model = 'auto';
SET pg_cardest.sample_rows = 2500;
SELECT rel FROM est_analyze('{stops}');
SELECT rel, stored_rows FROM est_synopses s JOIN ages USING (rel) WHERE s.built_at <> ages.built_at ORDER BY 1;
SELECT pg_temp.sound('SELECT FROM parcels p JOIN stops s ON s.parcel = p.id WHERE p.id % 4000 = 0', 1.2);

-- Tables whose samples do not fit in memory together are built in turn, and still join.
SET pg_cardest.sample_rows = 30000;
SET maintenance_work_mem = '1MB';
SELECT rel, joins FROM est_analyze('{parcels,stops}');
SELECT pg_temp.sound('SELECT FROM parcels p WHERE NOT EXISTS (SELECT FROM stops WHERE parcel = p.id)', 1.1);
RESET maintenance_work_mem;

-- Past the limit, a build reads a sample of blocks, and no count is called exact.
SET pg_cardest.sample_rows = 3000;
TRUNCATE parcels, stops;
CALL pg_temp.ship(1, 60000, NULL);
SET pg_cardest.scan_limit = '640kB';
BEGIN;
SELECT pg_stat_get_xact_blocks_fetched('stops'::regclass) AS before \gset
SELECT rel, q(rows, CASE rel::text WHEN 'stops' THEN 180000 ELSE 60000 END) < 1.02 AS is_close FROM est_analyze('{parcels,stops}');
SELECT pg_stat_get_xact_blocks_fetched('stops'::regclass) - :before AS three_scans_of_80;
COMMIT;
SELECT name, pg_temp.sound(query, 1.25), (SELECT low < high FROM est_compare(query) WHERE model = 'auto') AS is_inexact FROM (VALUES
    ('rows', 'TABLE stops'),
    ('clustered', 'SELECT FROM stops WHERE parcel BETWEEN 20000 AND 35000'),
    ('scattered', 'SELECT FROM stops WHERE late AND depot < 10'),
    ('distinct', 'SELECT DISTINCT parcel FROM stops'),
    ('join', 'SELECT FROM parcels p JOIN stops s ON s.parcel = p.id WHERE heavy'),
    ('semi', 'SELECT FROM parcels p WHERE EXISTS (SELECT FROM stops WHERE parcel = p.id)')) v (name, query);
RESET pg_cardest.scan_limit;

-- A temporary table that was empty, with a column that the synopsis lacks.
CREATE TEMP TABLE staging (code text);
SELECT rows FROM est_analyze('{staging}');
ALTER TABLE staging ADD extra int DEFAULT 1;
INSERT INTO staging SELECT 'c' || g % 8 FROM generate_series(1, 800) g;
SELECT pg_temp.sound($$SELECT FROM staging WHERE code < 'c2'$$, 1);

-- New rows are found in every partition, a new one too, whatever the order of its columns.
CREATE TABLE readings (week int, sensor text) PARTITION BY LIST (week);
CREATE TABLE week1 PARTITION OF readings FOR VALUES IN (1) WITH (autovacuum_enabled = off);
CREATE TABLE week2 PARTITION OF readings FOR VALUES IN (2) WITH (autovacuum_enabled = off);
INSERT INTO readings SELECT 1 + g % 2, 'old' FROM generate_series(1, 4000) g;
ANALYZE readings;
SELECT rows FROM est_analyze('{readings}');
CREATE TABLE week3 (sensor text, week int) WITH (autovacuum_enabled = off);
ALTER TABLE readings ATTACH PARTITION week3 FOR VALUES IN (3);
INSERT INTO readings SELECT 2 + (g > 100)::int, 'new' FROM generate_series(1, 2100) g;
SELECT pg_temp.sound($$SELECT FROM readings WHERE sensor = 'new'$$, 1);
-- A window that rolls on is as large as it was, and half of it is new.
DROP TABLE week1;
SELECT rows_changed, stale FROM est_synopses WHERE rel = 'readings'::regclass;

DROP TABLE tasks, parcels, stops, staging, readings CASCADE;
DROP FUNCTION tell;
DROP ROLE regress_growth;
