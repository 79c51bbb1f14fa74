-- A small shop. A city decides its country, and a few wholesale customers place most of the orders.
CREATE EXTENSION pg_cardest;

CREATE FUNCTION pg_temp.noise(n int, seed int) RETURNS float8
RETURN ('x' || left(md5(n || '/' || seed), 7))::bit(28)::int / 268435456::float8;

CREATE TABLE customers (id int PRIMARY KEY, kind text, country text, city text);
INSERT INTO customers
SELECT g, CASE WHEN g <= 25 THEN 'wholesale' ELSE 'trade ' || g % 41 END,
    'country ' || g % 50, 'city ' || g % 100
FROM generate_series(1, 5000) g;

CREATE TABLE orders (id int PRIMARY KEY, customer_id int REFERENCES customers, product int, amount numeric);
INSERT INTO orders
SELECT g, 1 + floor(5000 * pg_temp.noise(g, 1) ^ 6), 1 + floor(400 * pg_temp.noise(g, 2) ^ 3),
    round((500 * pg_temp.noise(g, 3) ^ 2)::numeric, 2)
FROM generate_series(1, 30000) g;
CREATE INDEX ON orders (customer_id);

CREATE TABLE tickets (customer_id int REFERENCES customers, topic text);
INSERT INTO tickets
SELECT 1 + floor(5000 * pg_temp.noise(g, 4) ^ 3), (ARRAY['late', 'broken', 'invoice'])[1 + g % 3]
FROM generate_series(1, 8000) g;

VACUUM ANALYZE customers, orders, tickets;
SET client_min_messages = warning;
DO $$ BEGIN PERFORM est_analyze(); END $$;
