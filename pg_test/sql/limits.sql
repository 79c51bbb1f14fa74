SET client_min_messages = warning;
CREATE SCHEMA limits;
SET search_path = limits, public;
CREATE TABLE small AS SELECT g AS id, g % 50 + 1 AS next FROM generate_series(1, 50) g;
ALTER TABLE small ADD PRIMARY KEY (id);
SELECT format('CREATE TABLE wide AS SELECT %s FROM generate_series(1, 300) g', string_agg(format('(g %% %s)::int2 AS c%1$s', n), ', ')) AS statement
FROM generate_series(1, 1600) n \gset
:statement;
CREATE TABLE thousand (part int, v int) PARTITION BY LIST (part);
DO $$ BEGIN
    FOR n IN 0..999 LOOP EXECUTE format('CREATE TABLE thousand_%s PARTITION OF thousand FOR VALUES IN (%1$s)', n); END LOOP;
END $$;
INSERT INTO thousand SELECT g % 1000, g % 7 FROM generate_series(1, 21000) g;
ANALYZE small, wide, thousand;
SELECT rel, rows FROM est_analyze('{small,wide,thousand,orders}');

CREATE TEMP TABLE large (what, query) AS VALUES
    ('10,000 in a list', (SELECT format('SELECT FROM orders WHERE id IN (%s)', string_agg((2 * n)::text, ',')) FROM generate_series(1, 10000) n)),
    ('2,000 ORs', (SELECT 'SELECT FROM orders WHERE ' || string_agg('id = ' || 3 * n, ' OR ') FROM generate_series(1, 2000) n)),
    ('1,600 columns', 'SELECT DISTINCT * FROM wide'),
    ('100 tables', (SELECT 'SELECT FROM small t0 ' || string_agg(format('JOIN small t%s ON t%1$s.id = t%s.next', n, n - 1), ' ') FROM generate_series(1, 99) n)),
    ('100 left joins', (SELECT 'SELECT * FROM small t0 ' || string_agg(format('LEFT JOIN small t%s ON t%1$s.id = t%s.id', n, n - 1), ' ') FROM generate_series(1, 99) n)),
    ('40 full joins', (SELECT 'SELECT * FROM small t0 ' || string_agg(format('FULL JOIN small t%s ON t%1$s.id = t%s.id', n, n - 1), ' ') FROM generate_series(1, 39) n)),
    ('40 doubling CTEs', (SELECT 'WITH c0 AS (TABLE small), ' || string_agg(format('c%s AS (SELECT a.id FROM c%s a JOIN c%2$s b USING (id))', n, n - 1), ', ') || ' TABLE c40' FROM generate_series(1, 40) n)),
    ('90 levels', repeat('SELECT id + id - id AS id FROM (', 90) || 'TABLE small' || repeat(' OFFSET 0) s', 90) || ' WHERE id IS NOT NULL'),
    ('1,000 partitions', 'SELECT FROM thousand WHERE v = 3'),
    ('a few of them', 'SELECT DISTINCT part FROM thousand WHERE part < 40');
SELECT what, near(query, 'frequency', 1.1) AS frequency, near(query, 'synopsis', 1.1) AS synopsis,
    (SELECT count(*) FROM est_compare(query)) AS models, (SELECT count(*) > 0 FROM est_explain(query)) AS explained FROM large;

-- A product of 100 tables stays finite.
SELECT est_rows('SELECT FROM ' || string_agg('orders t' || n, ', ')) BETWEEN 1e99 AND 1e101 AS capped FROM generate_series(1, 100) n;

SELECT error_of(format('SELECT est_rows(%L)', query)) FROM unnest(ARRAY[
    (SELECT 'SELECT FROM ' || string_agg('small t' || n, ', ') FROM generate_series(1, 501) n),
    repeat('SELECT * FROM (', 100) || 'TABLE small' || repeat(') s', 100),
    'SELECT 1' || repeat(' ', 4194304),
    'SELECT 1' || repeat(' + id', 100000) || ' FROM small']) query;

SELECT est_forget();
RESET search_path;
DROP SCHEMA limits CASCADE;
