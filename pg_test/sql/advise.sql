CREATE SCHEMA "Advice";
SET search_path = "Advice", public;
\pset format unaligned
\pset fieldsep '\n    '
\pset tuples_only on

-- Shows the advice, follows it, and reports the planner's error and the advice that is left.
CREATE FUNCTION follow(query text) RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE advice record; is_mended boolean := false;
BEGIN
    FOR advice IN SELECT * FROM est_advise(query) LOOP
        RETURN NEXT advice.cause || ': ' || advice.detail;
        RETURN NEXT '    ' || coalesce(advice.fix, 'no fix');
        IF advice.fix IS NOT NULL THEN EXECUTE advice.fix; is_mended := true; END IF;
    END LOOP;
    IF is_mended THEN
        RETURN NEXT format('    within 1.5: %s, advice left: %s', q(explained(query), actual(query)) <= 1.5, (SELECT count(*) FROM est_advise(query)));
    END IF;
END $$;
CREATE PROCEDURE make(name text, rows int, columns text) LANGUAGE plpgsql AS $$
BEGIN EXECUTE format('CREATE TABLE %I AS SELECT %s FROM generate_series(1, %s) g; ANALYZE %1$I', name, columns, rows); END $$;

-- Nothing to say of a good estimate, even if a LIMIT cuts it short.
SELECT follow($$SELECT * FROM orders o JOIN customers c ON c.id = o.customer WHERE status = 'open'$$);
SELECT follow($$SELECT * FROM orders o JOIN customers c ON c.id = o.customer LIMIT 5$$);

-- No statistics help where two conditions say the same.
SELECT follow($$SELECT * FROM customers WHERE city = 'city 17' AND city LIKE 'city 1%'$$);

CREATE TEMP TABLE scratch (flag int);
INSERT INTO scratch SELECT g % 2 FROM generate_series(1, 4000) g;
SELECT follow('SELECT * FROM scratch WHERE flag = 1');

CREATE TABLE logs (host int, shard int) PARTITION BY HASH (shard);
CREATE TABLE logs_0 PARTITION OF logs FOR VALUES WITH (MODULUS 2, REMAINDER 0);
CREATE TABLE logs_1 PARTITION OF logs FOR VALUES WITH (MODULUS 2, REMAINDER 1);
INSERT INTO logs SELECT g % 3000, g FROM generate_series(1, 12000) g;
ANALYZE logs_0, logs_1;
SELECT follow('SELECT host FROM logs GROUP BY host');

CALL make('jobs', 10000, $$g AS id, 'new' AS state$$);
UPDATE jobs SET state = 'failed' WHERE id <= 200;
SELECT follow($$SELECT * FROM jobs WHERE state = 'failed'$$);

CALL make('clicks', 20000, 'g % 5000 AS person');
ALTER TABLE clicks ALTER person SET (n_distinct = 50);
ANALYZE clicks;
SELECT follow('SELECT DISTINCT person FROM clicks');

-- 150 values of 100 rows overflow the list of 100.
CALL make('words', 25000, 'CASE WHEN g <= 15000 THEN g % 150 ELSE g END AS word');
SELECT word FROM words WHERE word < 150 AND word <> ALL (
    SELECT unnest(most_common_vals::text::int[]) FROM pg_stats WHERE tablename = 'words') LIMIT 1 \gset
SELECT follow('SELECT * FROM words WHERE word = ' || :word);

-- Only two of the three columns are at fault, through a view and a CTE. The default list is too short.
CALL make('Cars', 24000, 'g % 400 / 20 AS "Make", g % 400 AS model, g / 400 % 2 AS colour');
CREATE VIEW red AS SELECT * FROM "Cars" WHERE colour = 1;
CREATE STATISTICS too_short ON "Make", model FROM "Cars";
ANALYZE "Cars";
SELECT follow('WITH w AS MATERIALIZED (SELECT * FROM red WHERE "Make" = 19 AND model = 399) SELECT * FROM w');
CALL make('trips', 20000, 'g % 90 AS start, g % 90 + g % 2 AS finish');
SELECT follow('SELECT * FROM trips WHERE start < 20 AND finish > 18');
CALL make('codes', 30000, 'g % 3000 AS zip, g % 3000 / 100 AS town');
SELECT follow('SELECT * FROM codes WHERE zip = 1234 AND town = 12');
SELECT follow('SELECT start, finish FROM trips GROUP BY 1, 2');

CALL make('mails', 9000, $$'P' || g || '@' || (ARRAY['A.org', 'b.org', 'C.org'])[1 + g % 3] AS address$$);
SELECT follow($$SELECT * FROM mails WHERE lower(split_part(address, '@', 2)) = 'a.org'$$);
SELECT follow('SELECT DISTINCT length(address) FROM mails');

-- No statement mends these.
SELECT follow('SELECT * FROM customers c JOIN orders o ON o.customer = c.id WHERE vip');
CALL make('late', 9000, 'g + 1950 AS id');
SELECT follow('SELECT * FROM customers JOIN late USING (id)');
SELECT follow('SELECT * FROM codes a JOIN codes b USING (zip, town)');
SELECT follow('SELECT * FROM generate_series(1, 900) g WHERE g > 0 AND g % 2 = 0');

-- No fix that would fail, now or in a later ANALYZE, or that could not move the estimate.
CALL make('lots', 9000, $$g AS id, g % 6 AS size, g % 6 * 4 AS price, (g % 9)::text::xid AS made, (g % 9)::text::xid AS sold,
    current_date - g AS day, CASE WHEN g % 3 = 0 THEN '5' ELSE 'n/a' END AS code$$);
SELECT count(*) > 0, count(fix) FROM unnest(ARRAY[
    'SELECT * FROM lots WHERE size > 0 AND price / size = 4', $$SELECT * FROM lots WHERE code <> 'n/a' AND code::int = 5$$,
    'SELECT DISTINCT ROW(size, price) FROM lots', 'SELECT DISTINCT made, sold FROM lots', 'SELECT * FROM lots WHERE current_date - day < 10',
    $$SELECT * FROM pg_attribute WHERE attname = 'xmin' AND attnum = -2$$, 'SELECT DISTINCT tableoid FROM lots'
]) WITH ORDINALITY q(query, place), est_advise(query) GROUP BY place ORDER BY place;
CALL make('chain', 2000, 'g AS id, CASE WHEN g % 2 = 0 OR g % 200 = 5 THEN g - 1 END AS previous');
SELECT count(*) > 0, count(fix) FROM est_advise('SELECT * FROM chain a JOIN chain b ON b.previous = a.id JOIN chain c ON c.previous = b.id');

-- With no time to count, it says what it used.
SET client_min_messages = warning;
SELECT count(*) FROM est_analyze('{customers,orders}');
SELECT cause, detail FROM est_advise('SELECT * FROM customers c JOIN orders o ON o.customer = c.id WHERE vip', time_budget => '0');
SELECT est_forget();
SELECT cause, detail FROM est_advise($$SELECT * FROM customers WHERE upper(country) = $1 AND lower(country) = 'c1'$$, time_budget => '0');
SELECT cause FROM est_advise($$SELECT pg_sleep(1000) FROM customers WHERE city = 'city 7' AND country = 'c7'$$, time_budget => '5 s');
-- The budget holds for the stored rows too: this condition would take an hour on them.
CREATE FUNCTION slow(n int) RETURNS boolean IMMUTABLE LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(2); RETURN true; END';
SELECT count(*) FROM est_analyze('{customers}');
SELECT cause FROM est_advise('SELECT * FROM customers WHERE slow(id)', time_budget => '200 ms');
SELECT est_forget();
SELECT count(*) FROM est_advise($$SELECT * FROM customers WHERE city = 'city 7' AND country = 'c7'$$, threshold => 11);

RESET search_path;
DROP SCHEMA "Advice" CASCADE;
