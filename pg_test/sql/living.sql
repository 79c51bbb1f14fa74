SET client_min_messages = warning;
CREATE TYPE size AS ENUM ('small', 'large');
CREATE TABLE t (a int, b int, label text, s size);
INSERT INTO t SELECT g % 10, g % 10, g % 10, (ARRAY['small', 'large'])[1 + (g % 10 = 0)::int]::size FROM generate_series(1, 5000) g;
ANALYZE t;
CREATE TEMP VIEW state AS SELECT stored_rows, rows_changed, stale FROM est_synopses WHERE rel = 't'::regclass;
CREATE FUNCTION pg_temp.both(query text, OUT synopsis float8, OUT auto float8)
RETURN (round(est_rows(query, 'synopsis')), round(est_rows(query)));
SELECT stored_rows FROM est_analyze('{t}');
TABLE state;

-- Estimates grow with the table. Past a fifth the synopsis is due to be rebuilt, and is still used.
INSERT INTO t SELECT g % 10, g % 10 FROM generate_series(1, 500) g;
SELECT *, pg_temp.both('SELECT FROM t WHERE a = 1 AND b = 1') FROM state;
INSERT INTO t SELECT g % 10, g % 10 FROM generate_series(1, 4500) g;
ANALYZE t;
SELECT *, pg_temp.both('SELECT FROM t WHERE a = 1 AND b = 1') FROM state;
SELECT note FROM est_compare('SELECT FROM t') WHERE model = 'auto';
DELETE FROM t WHERE label IS NULL;
VACUUM FULL ANALYZE t;
SELECT stored_rows FROM est_analyze('{t}');

-- Names may change, and even swap.
ALTER TABLE t RENAME a TO x;
ALTER TABLE t RENAME label TO a;
ALTER TABLE t DROP b, ADD b int DEFAULT 7;
SELECT *, pg_temp.both($$SELECT FROM t WHERE x = 1 AND a = '1'$$), near('SELECT FROM t WHERE b = 1', 'synopsis', 30) FROM state;
ANALYZE t;
ALTER TYPE size RENAME VALUE 'small' TO 'tiny';
ALTER TYPE size RENAME VALUE 'large' TO 'small';
ALTER TYPE size RENAME VALUE 'tiny' TO 'large';
SELECT near($$SELECT FROM t WHERE s = 'small'$$, 'synopsis', 1);

-- A column whose values were rewritten is not read from the old sample, even if its type is the same.
ALTER TABLE t ALTER x TYPE int USING 100 + x, ALTER a TYPE numeric USING a::numeric;
ANALYZE t;
SELECT stale, near('SELECT FROM t WHERE x = 101', 'synopsis', 1), near('SELECT FROM t WHERE a < 2', 'synopsis', 1) FROM state;
SELECT stored_rows FROM est_analyze('{t}');
TRUNCATE t;
SELECT *, pg_temp.both('SELECT FROM t') FROM state;

-- Damage and formats from the future get a clear message, and `auto` goes on.
INSERT INTO t (x) SELECT generate_series(1, 100);
ANALYZE t;
SELECT stored_rows FROM est_analyze('{t}');
RESET client_min_messages;
UPDATE est_synopsis_store SET data = set_byte(data, 40, 255 - get_byte(data, 40));
SELECT * FROM pg_temp.both('SELECT FROM t');
UPDATE est_synopsis_store SET data = set_byte(data, 4, 9);
SELECT stale, note FROM est_synopses;
SELECT stored_rows FROM est_analyze('{t}');

-- A dropped table's rows go at the next est_analyze or est_forget.
DROP TABLE t CASCADE;
DROP TYPE size;
SELECT count(*) FROM est_synopses;
SELECT est_forget();
SELECT count(*) FROM est_synopsis_store;
