SET pg_cardest.sample_rows = 3000;
SELECT est_rows('SELECT * FROM orders', 'synopsis');

-- Joins come from foreign keys and from the equalities in the queries.
SELECT rel, rows, stored_rows, joins FROM est_analyze(queries => ARRAY[
    'SELECT FROM visits v JOIN customers c ON v.customer = c.id WHERE c.id = 7; SELECT * FROM orders']);
SET client_min_messages = warning;

SELECT near('SELECT ' || query, 'synopsis', factor), (SELECT actual BETWEEN low AND high FROM est_compare('SELECT ' || query, true) WHERE model = 'synopsis') AS held, query
FROM (VALUES
    (1, $$* FROM customers WHERE city = 'city 7' AND country = 'c7'$$),
    (1.15, $$* FROM orders WHERE id < 5000 AND placed < '2024-04-01'$$),
    (1.1, '* FROM orders WHERE (id + amount)::int % 3 = 0'),
    (1, '* FROM customers c JOIN orders o ON o.customer = c.id WHERE vip'),
    (1.1, $$* FROM customers c JOIN orders o ON o.customer = c.id WHERE vip AND status = 'open'$$),
    (1.15, '* FROM orders o JOIN visits v USING (customer) WHERE customer > 20 AND page < 20'),
    (1.15, '* FROM customers c JOIN orders o ON o.customer = c.id WHERE c.id < o.amount'),
    (1, '* FROM customers c WHERE NOT EXISTS (SELECT FROM visits WHERE customer = c.id)'),
    (1.15, '* FROM customers WHERE id IN (SELECT customer FROM orders WHERE amount < 100)'),
    (1.1, $$* FROM customers c LEFT JOIN orders o ON o.customer = c.id AND status = 'open' WHERE NOT vip$$),
    (1, 'DISTINCT city, country FROM customers'),
    (1, 'DISTINCT amount FROM orders'),
    (1.05, 'DISTINCT placed FROM orders WHERE id < 5000'),
    (1.15, 'DISTINCT city, page FROM customers c JOIN visits v ON v.customer = c.id WHERE vip'),
    (1, 'id / 100 + length(city) FROM customers GROUP BY 1')
) t (factor, query);

-- In a self-join, a stored row must not stand for its own partners.
SELECT near('SELECT FROM visits a JOIN visits b USING (customer) WHERE customer > 300 AND ' || condition, 'synopsis', 1.25)
FROM unnest(ARRAY['a.page < 10 AND b.page < 10', 'a.page < 10 AND b.page >= 10', 'a.page < b.page']) condition;

-- Each customer's last order; rows beyond all of another table's; and a CTE joined to itself.
SELECT model, near(query, model, factor) FROM unnest('{frequency,synopsis}'::text[]) model, (VALUES
    (1.25, 'SELECT FROM orders a WHERE NOT EXISTS (SELECT FROM orders b WHERE b.customer = a.customer AND b.id > a.id)'),
    (1.05, 'SELECT FROM orders WHERE NOT EXISTS (SELECT FROM customers WHERE customers.id > orders.id)'),
    (1.05, 'WITH open AS (SELECT * FROM orders WHERE status = ''open'') SELECT FROM open a JOIN open b USING (id)')
) t (factor, query) ORDER BY 1;

-- A stored row knows how many rows have its key, in its own table and in those that it joins.
SELECT DISTINCT near('SELECT FROM customers c JOIN orders o ON o.customer = c.id WHERE c.id = ' || id, 'synopsis', 1)
FROM generate_series(1, 2000, 37) id;
SELECT DISTINCT near('SELECT FROM orders WHERE customer = ' || id, 'synopsis', 1) FROM generate_series(1, 10) id;

-- A tenth of the countries leaves a tenth of the cities.
SELECT est_compression_factor('customers', 'city', 0.1, 'synopsis', filter_col => 'country')::numeric(3, 2);
SELECT est_join_card('orders', 'customer', 'customers', 'id', 'synopsis')::numeric(9, 1), est_project_size('orders', '{status}', 'synopsis')::numeric(9, 1);

-- Where the stored rows cannot answer, the note says so.
SELECT estimate > 0 AS answered, note FROM unnest(ARRAY[
    $$SELECT * FROM orders WHERE amount = 12.34 AND status = 'open'$$, 'SELECT * FROM orders JOIN visits ON page = id',
    'SELECT * FROM customers WHERE 1 / (id - 5) = 0']) query, est_compare(query) WHERE model = 'synopsis';

-- They answer a condition that the catalog cannot, but say little of a value that is not known yet.
SELECT model, note FROM est_compare('SELECT FROM orders WHERE id + amount > 9000') WHERE model IN ('frequency', 'synopsis');
SELECT actual BETWEEN low AND high AS held FROM est_compare('SELECT FROM orders WHERE amount > (SELECT avg(amount) FROM orders)', true)
WHERE model = 'synopsis';

-- The same data gives the same synopsis, whatever filters the queries have, and calls add up.
CREATE TEMP TABLE before AS SELECT rel, md5(data) FROM est_synopsis_store;
SELECT count(*) FROM est_analyze('{customers,orders,visits}', '{SELECT FROM customers JOIN visits ON customer = id AND page = 3}');
SELECT count(*) FROM est_analyze('{orders}');
SELECT count(*) FROM est_analyze('{customers}');
TABLE before EXCEPT SELECT rel, md5(data) FROM est_synopsis_store;

-- A failed or rolled-back build leaves the old synopsis whole.
BEGIN;
DELETE FROM visits;
SELECT rows FROM est_analyze('{visits}');
SELECT est_rows('TABLE visits', 'synopsis');
ROLLBACK;
SELECT error_of($$SELECT est_analyze('{orders,orders_pkey}')$$);
TABLE before EXCEPT SELECT rel, md5(data) FROM est_synopsis_store;

-- It needs no ANALYZE. Equal rows are drawn one by one, and wide values are not stored.
CREATE TABLE wide AS SELECT g % 4 AS kind, (SELECT string_agg(md5(g % 4 || '/' || h), '') FROM generate_series(1, 100) h) AS body,
    jsonb_build_object('k', g % 4) AS doc, point(g % 4, 0) AS place FROM generate_series(1, 8000) g;
SELECT stored_rows, bytes < 20000 AS small FROM est_analyze('{wide}');
SELECT near(query, 'auto', 1.1) FROM unnest(ARRAY[
    $$SELECT FROM wide WHERE doc ->> 'k' = '1'$$, 'SELECT FROM wide WHERE body IS NOT NULL AND place[0] > 1', 'SELECT DISTINCT kind FROM wide']) query;
SELECT note FROM est_compare($$SELECT FROM wide WHERE body LIKE 'a%'$$) WHERE model = 'auto';
DROP TABLE wide;

-- One tenant's rows, joined on the rest of a composite key.
CREATE TABLE bills (tenant int, id int, PRIMARY KEY (tenant, id));
CREATE TABLE items (tenant int, bill int, FOREIGN KEY (tenant, bill) REFERENCES bills);
INSERT INTO bills SELECT g % 20, g FROM generate_series(1, 6000) g;
INSERT INTO items SELECT tenant, id FROM bills, generate_series(1, 4);
ANALYZE bills, items;
SELECT joins FROM est_analyze('{bills,items}');
SELECT model, near(query, model, 1.1) FROM unnest('{frequency,synopsis}'::text[]) model, unnest(ARRAY[
    'SELECT FROM bills b JOIN items i ON (i.tenant, bill) = (b.tenant, id) WHERE b.tenant = 3',
    'SELECT FROM items i WHERE tenant = 3 AND EXISTS (SELECT FROM bills b WHERE (i.tenant, bill) = (b.tenant, id))',
    'SELECT DISTINCT id FROM bills b JOIN items i ON (i.tenant, bill) = (b.tenant, id) WHERE b.tenant = 3']) query ORDER BY 1;
SELECT est_rows('SELECT FROM bills b JOIN items i ON (i.tenant, bill) = (b.tenant, id) WHERE b.tenant = $1', 'frequency')::int;
DROP TABLE bills, items;

-- The legendre model takes its series from the stored one, which must not ring on a few values.
CREATE TABLE zones AS SELECT generate_series(0, 4) AS id;
CREATE TABLE depots AS SELECT g % 5 AS zone FROM generate_series(1, 25) g;
ANALYZE zones, depots;
SELECT count(*) FROM est_analyze('{zones,depots}');
SELECT near('SELECT FROM zones JOIN depots ON zone = id', 'legendre', 1.05);
DROP TABLE zones, depots;

SELECT est_forget('{orders}'), est_forget();
SELECT count(*) FROM est_synopsis_store;
