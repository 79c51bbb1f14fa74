-- Queries as applications write them, on the shop: customers are stored whole, and orders and visits are sampled.
SET client_min_messages = warning;
SET pg_cardest.sample_rows = 3000;
SELECT rel, stored_rows = rows AS whole FROM est_analyze('{customers,orders,visits}',
    queries => ARRAY['SELECT FROM customers c JOIN visits v ON v.customer = c.id']) ORDER BY rel::text;

-- 'ok' if the estimate is within a factor of the real count, and its interval holds that count or gives way to a note.
CREATE FUNCTION pg_temp.honest(query text, factor float8) RETURNS text
RETURN (SELECT CASE WHEN q(estimate, a) <= factor AND coalesce(a BETWEEN low AND high, note IS NOT NULL) THEN 'ok'
        ELSE format('%s in [%s, %s], not %s', estimate, low, high, a) END
    FROM est_compare(query), actual(query) a WHERE model = 'synopsis');

SELECT what, pg_temp.honest(query, factor) FROM (VALUES
    ('look-up by name', 1.05, $$SELECT FROM orders WHERE customer = (SELECT id FROM customers WHERE name = 'customer 2')$$),
    ('scalar aggregate', 1.2, $$SELECT FROM orders WHERE customer <= (SELECT count(*) FROM customers WHERE vip)$$),
    ('aggregate of a sample', 1.2, $$SELECT FROM orders WHERE amount > (SELECT 1.8 * avg(amount) FROM orders)$$),
    ('latest week', 1.5, $$SELECT FROM orders WHERE placed > (SELECT max(placed) - 7 FROM orders)$$),
    ('HAVING, then a join', 1.2, $$SELECT FROM orders JOIN (SELECT min(id) AS id FROM customers GROUP BY city HAVING bool_or(vip)) s ON s.id = customer$$),
    ('first ten, then a join', 1.2, $$SELECT FROM orders JOIN (SELECT id FROM customers ORDER BY name LIMIT 10) s ON s.id = customer$$),
    ('recursion, then a join', 1.2, $$WITH RECURSIVE s (id) AS (SELECT id FROM customers WHERE name = 'customer 1'
        UNION ALL SELECT c.id FROM customers c JOIN s ON c.id = 2 * s.id) SELECT FROM s JOIN orders ON customer = s.id$$),
    ('HAVING on a sampled sum', 1.5, $$SELECT FROM orders GROUP BY customer HAVING sum(amount) > 60000$$),
    ('HAVING on a count of keys', 1.3, $$SELECT FROM orders GROUP BY customer HAVING count(*) BETWEEN 5 AND 10$$),
    ('a list in FROM', 1.05, $$SELECT FROM orders JOIN unnest('{1,2,700}'::int[]) id ON customer = id.id$$),
    ('a sum that always passes', 1.3, $$SELECT FROM orders GROUP BY customer HAVING sum(amount) > 0$$),
    ('first of each', 1.3, $$SELECT FROM (SELECT row_number() OVER (PARTITION BY customer ORDER BY placed) AS n FROM orders) s WHERE n = 1$$),
    ('first three of each', 1.1, $$SELECT FROM (SELECT rank() OVER (PARTITION BY placed ORDER BY id) AS n FROM orders) s WHERE n <= 3$$),
    ('first run of ties', 1.3, $$SELECT FROM (SELECT dense_rank() OVER (ORDER BY page) AS n FROM visits) s WHERE n <= 2$$),
    ('greatest of its group', 2, $$SELECT FROM orders o WHERE customer < 200 AND amount = (SELECT max(amount) FROM orders WHERE customer = o.customer)$$),
    ('WITH TIES', 1.3, $$SELECT FROM visits ORDER BY page FETCH FIRST 5 ROWS WITH TIES$$),
    ('LATERAL count', 1.1, $$SELECT FROM customers c, LATERAL (SELECT count(*) AS n FROM orders WHERE customer = c.id) s WHERE n > 50$$),
    ('DISTINCT over LATERAL', 1.5, $$SELECT DISTINCT s.id FROM customers c, LATERAL (SELECT id FROM orders WHERE customer = c.id LIMIT 50) s WHERE c.id > 1000$$),
    ('LATERAL with LIMIT', 1.1, $$SELECT FROM customers c, LATERAL (SELECT FROM orders WHERE customer = c.id ORDER BY placed LIMIT 2) s WHERE c.id > 1400$$),
    ('EXISTS in an OR', 1.2, $$SELECT FROM customers c WHERE vip OR NOT EXISTS (SELECT FROM orders WHERE customer = c.id)$$),
    ('filter above a CTE', 1.3, $$WITH s AS MATERIALIZED (TABLE orders) SELECT FROM s WHERE id < 2500 AND placed < '2024-02-20'$$),
    ('join above a UNION ALL', 1.2, $$SELECT FROM customers c JOIN (SELECT customer FROM orders UNION ALL SELECT customer FROM visits OFFSET 0) s ON customer = c.id WHERE vip$$),
    ('a CTE of groupings, twice', 2, $$WITH s AS (SELECT 'o' AS kind, customer, sum(amount) AS total FROM orders GROUP BY 2
        UNION ALL SELECT 'v', customer, sum(page) FROM visits GROUP BY 2)
        SELECT FROM s a JOIN s b USING (customer) WHERE a.kind = 'o' AND b.kind = 'v' AND a.total > 0 AND b.total > 0$$),
    ('EXCEPT of like sets', 3, $$SELECT page FROM visits WHERE customer < 500 EXCEPT SELECT page FROM visits WHERE customer >= 500 AND page > 1$$),
    ('row-valued NOT IN', 1.2, $$SELECT FROM visits WHERE (customer, page) NOT IN (SELECT nullif(id, 3), 0 FROM customers WHERE vip)$$)
) t (what, factor, query);

-- The planner's default for a function gives no interval, and one for a condition gives every count that can be.
SELECT low, high, note FROM est_compare('SELECT FROM regexp_split_to_table(version(), '' '')') WHERE model = 'synopsis';
SELECT low, high, note FROM est_compare('SELECT FROM customers GROUP BY city HAVING max(random()) > 0.5') WHERE model = 'synopsis';

-- Computing runs no volatile function, and outlasts an error and a recursion without end.
CREATE TEMP SEQUENCE calls;
SELECT est_rows(query, 'synopsis') >= 0 AS answered FROM unnest(ARRAY[
    'SELECT FROM orders WHERE customer = (SELECT max(nextval(''calls'')) FROM customers)',
    'SELECT FROM customers GROUP BY city HAVING sum(100 / (id - 7)) > 0',
    'SELECT FROM orders WHERE customer = (SELECT id FROM customers)',
    'WITH RECURSIVE s (n) AS (SELECT id FROM customers UNION ALL SELECT n FROM s) TABLE s']) query;
SELECT is_called FROM calls;

-- A view lends its reader no stored row of the table under it.
CREATE ROLE regress_cardest_shapes;
CREATE VIEW first_customers AS SELECT id, vip FROM customers;
GRANT SELECT ON first_customers TO regress_cardest_shapes;
SET ROLE regress_cardest_shapes;
SELECT low IS NULL OR low < high AS inexact FROM est_compare('SELECT FROM first_customers GROUP BY vip HAVING sum(id) < 1000') WHERE model = 'auto';
RESET ROLE;
DROP VIEW first_customers;
DROP ROLE regress_cardest_shapes;

-- The planner adds to each table what an OR across tables implies for it, which must not count twice.
SELECT near('SELECT FROM customers a, customers b WHERE (a.id = 1 AND b.id = 2) OR ((a.name = ''customer 3'' OR a.name = ''customer 4'') AND b.country = ''c1'')', model, 1.5)
FROM unnest('{frequency,synopsis}'::text[]) model;

-- Joins and groupings that run partition by partition.
CREATE TABLE stock (depot int, item int) PARTITION BY RANGE (depot);
CREATE TABLE stock_low PARTITION OF stock FOR VALUES FROM (0) TO (20);
CREATE TABLE stock_high PARTITION OF stock FOR VALUES FROM (20) TO (60);
INSERT INTO stock SELECT g % 60, g % 12 FROM generate_series(1, 1800) g;
ANALYZE stock;
SELECT rel FROM est_analyze('{stock}');
SET enable_partitionwise_join = on;
SET enable_partitionwise_aggregate = on;
SELECT near(query, 'synopsis', 1) FROM unnest(ARRAY[
    'SELECT FROM stock a JOIN stock b USING (depot) WHERE a.item = 1',
    'SELECT FROM stock a LEFT JOIN stock b ON a.depot = b.depot AND b.item = 1',
    'SELECT FROM stock GROUP BY depot HAVING sum(item) > 200',
    'SELECT FROM stock GROUP BY item HAVING avg(depot) > 30']) query;
DROP TABLE stock;
SELECT est_forget() >= 3 AS forgotten;
