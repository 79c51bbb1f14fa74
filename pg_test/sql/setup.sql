-- Helpers, and a shop that most tests share. No table has more than 30,000 rows, so ANALYZE reads
-- every row and the statistics are the same in each run.
CREATE EXTENSION pg_cardest;

CREATE FUNCTION actual(query text) RETURNS float8 LANGUAGE plpgsql AS $$
DECLARE n float8;
BEGIN EXECUTE format('SELECT count(*) FROM (%s) q', query) INTO n; RETURN n; END $$;

CREATE FUNCTION explained(query text) RETURNS float8 LANGUAGE plpgsql SET pg_cardest.steer = off AS $$
DECLARE plan json;
BEGIN EXECUTE 'EXPLAIN (FORMAT JSON) ' || query INTO plan; RETURN plan -> 0 -> 'Plan' ->> 'Plan Rows'; END $$;

CREATE FUNCTION q(a float8, b float8) RETURNS float8
RETURN CASE WHEN a + b IS NOT NULL THEN greatest(a, b, 1) / greatest(least(a, b), 1) END;

-- 'ok' if the estimate is within a factor of the real count.
CREATE FUNCTION near(query text, model text, factor float8) RETURNS text
RETURN (SELECT CASE WHEN q(e, a) <= factor THEN 'ok' ELSE format('%s, not %s', e, a) END
        FROM est_rows(query, model) e, actual(query) a);

CREATE FUNCTION error_of(statement text) RETURNS text LANGUAGE plpgsql AS $$
BEGIN EXECUTE statement; RETURN 'no error';
EXCEPTION WHEN OTHERS THEN RETURN SQLSTATE || ' ' || SQLERRM; END $$;

-- A number from 0 to 1 that depends only on its arguments.
CREATE FUNCTION noise(n int, seed int) RETURNS float8 IMMUTABLE PARALLEL SAFE
RETURN ('x' || left(md5(n || '/' || seed), 7))::bit(28)::int / 268435456::float8;

CREATE TABLE customers (id int PRIMARY KEY, name text, country char(2), city text, vip boolean, born date);
INSERT INTO customers
SELECT g, 'customer ' || g, 'c' || g % 10, 'city ' || g % 50, g <= 20,
    CASE WHEN g % 10 > 0 THEN date '1950-01-01' + (noise(g, 1) * 20000)::int END
FROM generate_series(1, 2000) g;

-- The first customers have most of the orders, and the last 500 have none.
CREATE TABLE orders (id int PRIMARY KEY, customer int REFERENCES customers, status text, amount numeric, placed date);
INSERT INTO orders
SELECT g, 1 + floor(1500 * noise(g, 2) ^ 4), (ARRAY['done', 'done', 'done', 'open', NULL])[1 + floor(5 * noise(g, 3))],
    round((1000 * noise(g, 4))::numeric, 2), date '2024-01-01' + g / 50
FROM generate_series(1, 25000) g;
CREATE INDEX ON orders (customer);

CREATE TABLE visits (customer bigint, page int);
INSERT INTO visits
SELECT CASE WHEN g % 20 > 0 THEN 1 + floor(2000 * noise(g, 5) ^ 3) END, floor(40 * noise(g, 6))
FROM generate_series(1, 12000) g;
VACUUM ANALYZE customers, orders, visits;
