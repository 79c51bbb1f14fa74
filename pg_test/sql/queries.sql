-- Each estimate from the catalog alone, against the real count and within the factor beside it.
CREATE TEMP VIEW big_orders AS SELECT * FROM orders WHERE amount > 500;
SELECT near('SELECT ' || query, 'frequency', factor), query FROM (VALUES
    (1.02, '* FROM orders WHERE amount > 100 AND amount <= 300 AND amount < 900'),
    (1, '* FROM orders WHERE amount > 300 AND amount < 100'),
    (1, $$* FROM orders WHERE status IN ('open', 'lost', NULL)$$),
    (1, $$* FROM orders WHERE status NOT IN ('open', NULL)$$),
    (1, $$* FROM orders WHERE NOT (status = 'done' OR status IS NULL)$$),
    (1, $$* FROM orders WHERE status IS DISTINCT FROM 'done'$$),
    (1.05, $$* FROM orders WHERE status = 'open' OR amount < 100$$),
    (1.01, $$* FROM orders WHERE customer = ANY ('{1,2,3}') AND NOT status <> 'done' IS TRUE OR false$$),
    (1, $$* FROM customers WHERE city LIKE '%y 1_' AND city <> 'city 11'$$),
    (1, '* FROM customers WHERE NOT vip'),
    (1.02, '* FROM orders WHERE id::bigint < 5000 AND id::numeric >= 99.5'),
    (1.3, '* FROM orders WHERE id % 4 = 1'),
    (1.02, $$* FROM orders WHERE placed < current_date - (current_date - '2024-06-01')$$),
    (1.05, '* FROM customers c LEFT JOIN orders o ON o.customer = c.id'),
    (1.05, '* FROM orders o RIGHT JOIN customers c ON o.customer = c.id WHERE o.id IS NULL'),
    (1.1, $$* FROM customers c FULL JOIN (SELECT * FROM orders WHERE id < 500) o ON o.customer = c.id$$),
    (1.02, '* FROM customers WHERE id IN (SELECT customer FROM orders)'),
    (1.05, '* FROM customers c WHERE NOT EXISTS (SELECT FROM orders WHERE customer = c.id)'),
    (1.05, '* FROM customers WHERE id NOT IN (SELECT customer FROM orders)'),
    (1, '* FROM customers WHERE id NOT IN (SELECT customer FROM visits)'),
    (1.001, '* FROM customers a, customers b WHERE a.vip'),
    (1.1, '* FROM customers a JOIN customers b ON a.born < b.born WHERE a.vip'),
    (1.001, '* FROM customers a JOIN customers b USING (city)'),
    (1.01, '* FROM customers a JOIN customers b ON upper(a.city) = upper(b.city)'),
    (1.02, '* FROM orders a JOIN orders b ON a.id = b.id + 20000'),
    (1.15, 'DISTINCT customer FROM orders WHERE amount < 100'),
    (1, $$DISTINCT city FROM customers WHERE city IN ('city 1', 'city 2')$$),
    (1.02, 'DISTINCT c.name FROM customers c JOIN orders o ON o.customer = c.id'),
    (1, 'id, name FROM customers GROUP BY id'),
    (1.1, $$date_trunc('month', placed::timestamp) FROM orders GROUP BY 1$$),
    (1, 'status, count(*) FROM orders GROUP BY ROLLUP (status)'),
    (1.3, 'customer FROM orders GROUP BY customer HAVING count(*) > 100'),
    (1, 'max(id) FROM orders'),
    (1.02, 'id FROM customers UNION SELECT customer FROM orders'),
    (1, 'id FROM customers UNION ALL SELECT customer FROM orders'),
    (1, $$'a', country FROM customers UNION SELECT 'b', country FROM customers$$),
    (1.02, 'id FROM customers INTERSECT SELECT customer FROM orders'),
    (1.02, 'id FROM customers INTERSECT ALL SELECT customer FROM orders'),
    (1.05, 'id FROM customers EXCEPT SELECT customer FROM orders'),
    (1.02, 'customer FROM orders EXCEPT ALL SELECT id FROM customers'),
    (1, '* FROM customers ORDER BY name OFFSET 1990 LIMIT 50'),
    (1.02, '* FROM big_orders WHERE amount < 600'),
    (1, $$* FROM (WITH w AS MATERIALIZED (SELECT * FROM orders) SELECT * FROM w WHERE status = 'open') s$$),
    (1.001, '* FROM orders JOIN (VALUES (1), (2), (2), (NULL)) v (id) ON v.id = customer'),
    (1, '* FROM orders WHERE false')
) t (factor, query);

-- What no model can size takes the planner's figure, and says so.
SELECT q(estimate, explained(query)) < 1.01 AS same, note FROM unnest(ARRAY[
    'WITH RECURSIVE r (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM r WHERE n < 9) SELECT * FROM r',
    'SELECT * FROM pg_options_to_table(''{a=1}'')',
    'SELECT * FROM customers c, LATERAL (SELECT * FROM orders WHERE customer = c.id LIMIT 2) o',
    'SELECT * FROM orders TABLESAMPLE BERNOULLI (10)', 'SELECT * FROM orders WHERE random() < 0.5',
    'SELECT unnest(ARRAY[id, id]) FROM customers']) query, est_compare(query) WHERE model = 'frequency';

-- No valid SELECT is an error, under any model, with or without a synopsis.
CREATE TEMP TABLE odd AS SELECT unnest(ARRAY[
    'SELECT', 'SELECT NULL', 'VALUES (1, NULL), (2, now())', 'SELECT FROM orders GROUP BY ()', 'SELECT DISTINCT 1 FROM orders',
    'SELECT o, ctid, tableoid FROM orders o WHERE ctid < ''(2,0)'' AND o IS NOT NULL', 'SELECT DISTINCT o FROM orders o',
    'SELECT * FROM (SELECT *, rank() OVER (PARTITION BY status ORDER BY id) r FROM orders) o WHERE r < 3',
    'SELECT DISTINCT row_number() OVER (), random() FROM customers', 'SELECT DISTINCT ON (city) * FROM customers ORDER BY city, id',
    'SELECT city, grouping(country) FROM customers GROUP BY CUBE (city, country) HAVING min(id) > 5',
    'SELECT (SELECT max(id) FROM orders WHERE customer = c.id) FROM customers c WHERE id < 50',
    'SELECT * FROM customers c WHERE vip OR EXISTS (SELECT FROM visits WHERE customer = c.id)',
    'SELECT * FROM customers WHERE id > ALL (SELECT page FROM visits WHERE customer = 9)',
    'SELECT * FROM customers WHERE (id, id) NOT IN (SELECT customer, page FROM visits WHERE customer = 9)',
    'SELECT * FROM orders WHERE (customer, id) > (1400, 3) AND amount > (SELECT avg(amount) FROM orders)',
    'SELECT * FROM customers c LEFT JOIN (SELECT 1 AS one, customer FROM orders) o ON customer = id WHERE one IS NULL',
    'SELECT * FROM customers a FULL JOIN customers b USING (id) FULL JOIN customers c USING (id) WHERE id < 9',
    'SELECT * FROM customers c LEFT JOIN orders o ON false', 'SELECT * FROM orders WHERE 100 / (id - 30000) = 0',
    'SELECT * FROM customers c LEFT JOIN (orders o JOIN visits v ON v.page = o.id) ON o.customer = c.id AND c.vip',
    'SELECT * FROM customers a, orders o, visits v WHERE a.id = o.customer AND o.id = v.page AND v.customer = a.id',
    'SELECT * FROM customers c, orders o WHERE c.id = o.customer AND (c.vip AND c.id > 3 AND o.id < 99 OR c.born IS NULL AND c.id < 99 AND o.id > 9)',
    'SELECT * FROM customers c WHERE EXISTS (SELECT FROM (SELECT id FROM orders UNION ALL SELECT id FROM customers) u WHERE u.id = c.id) AND id < 3',
    'SELECT 1 WHERE false INTERSECT SELECT id FROM orders', 'SELECT FROM orders UNION SELECT FROM customers',
    'SELECT * FROM orders ORDER BY status FETCH FIRST 2 ROWS WITH TIES', 'SELECT * FROM orders LIMIT (SELECT 3) OFFSET NULL',
    'SELECT * FROM orders WHERE amount < ''NaN'' AND placed <> ''infinity'' AND id = ANY (NULL::int[]) IS NULL',
    'SELECT * FROM pg_stats WHERE tablename = ''orders''',
    'SELECT * FROM information_schema.columns WHERE table_name = ''orders''', 'SELECT * FROM json_each(''{"a":1}'') WITH ORDINALITY'
]) AS query;
CREATE TEMP VIEW faults AS
SELECT query, model FROM odd, est_compare(query, true)
WHERE estimate NOT BETWEEN 0 AND 1e12 OR NOT estimate BETWEEN low AND high OR (estimate IS NULL AND model <> 'synopsis')
UNION ALL SELECT query, node FROM odd, est_explain(query, true) WHERE estimate NOT BETWEEN 0 AND 1e12
UNION ALL SELECT query, cause FROM odd, est_advise(query) WHERE detail IS NULL;
TABLE faults;
SET client_min_messages = warning;
SELECT count(*) FROM est_analyze('{customers,orders,visits}', '{SELECT FROM visits JOIN customers ON customer = id}');
TABLE faults;
SELECT est_forget();

-- Three tables on one skewed key of two columns: five clubs play in every season, and 95 in one each.
CREATE TEMP TABLE teams (season int, club int, PRIMARY KEY (season, club));
INSERT INTO teams SELECT season, club FROM generate_series(1, 95) season, unnest(ARRAY[1, 2, 3, 4, 5, 5 + season]) club;
CREATE TEMP TABLE players AS SELECT teams.* FROM teams, generate_series(1, 10);
CREATE TEMP TABLE coaches AS SELECT teams.* FROM teams, generate_series(1, 2);
ANALYZE teams, players, coaches;
SELECT near('SELECT FROM ' || tables, 'frequency', 1.3) FROM unnest(ARRAY['players NATURAL JOIN teams',
    'players NATURAL JOIN coaches NATURAL JOIN teams', 'teams NATURAL JOIN coaches NATURAL JOIN players']) tables;

-- A function that the planner calls keeps its plans, so it must meet the user's own settings.
CREATE FUNCTION pg_temp.may_merge() RETURNS bool IMMUTABLE LANGUAGE plpgsql
AS $$ BEGIN RETURN current_setting('enable_mergejoin'); END $$;
SELECT est_rows('SELECT FROM customers WHERE pg_temp.may_merge()', 'frequency') AS all_2000;
