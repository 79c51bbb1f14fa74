SET enable_indexonlyscan = off;
SET enable_memoize = off;

-- Each city lies in one country. The error is born in the scan, and the rest inherit it.
SELECT * FROM est_explain($$SELECT * FROM customers WHERE city = 'city 7' AND country = 'c7' ORDER BY name$$, run => true);
SELECT * FROM est_explain($$SELECT * FROM customers WHERE city LIKE 'city 7' AND upper(country) = 'C7'$$);

-- The inner side of a nested loop is compared loop by loop.
BEGIN;
SET LOCAL enable_hashjoin = off;
SET LOCAL enable_mergejoin = off;
SELECT * FROM est_explain('SELECT * FROM visits v JOIN customers c ON c.id = v.customer WHERE page = 3 AND customer > 0', true);
COMMIT;

-- A node that stopped early or never ran is no misestimate.
SELECT node, actual, q_planner, note FROM est_explain('SELECT * FROM orders LIMIT 3', true);
SELECT node, actual, q_planner, note FROM est_explain($$SELECT * FROM orders WHERE current_date < '2000-01-01'$$, true) WHERE id = 2;

-- Under parallel workers, every figure is the total.
BEGIN;
SET LOCAL parallel_setup_cost = 0;
SET LOCAL parallel_tuple_cost = 0;
SET LOCAL min_parallel_table_scan_size = 0;
SELECT trim(node) AS node, q(planner, 25000) < 1.001 AS planner, estimate, actual, note
FROM est_explain('SELECT status, count(*) FROM orders GROUP BY status', true) WHERE node LIKE '%Parallel%';
SELECT estimate, actual FROM est_explain('SELECT status, count(*) FROM orders GROUP BY status', true) WHERE id = 1;
SELECT count(*) AS wrong FROM est_explain('SELECT * FROM orders o JOIN customers c ON c.id = o.customer', true)
WHERE q_planner > 1.01 OR q_estimate > 1.01;
COMMIT;

-- Every node of EXPLAIN's plan is there with its rows, subplans too.
CREATE FUNCTION pg_temp.plan_rows(query text) RETURNS float8[] LANGUAGE plpgsql AS $$
DECLARE plan jsonb;
BEGIN
    EXECUTE 'EXPLAIN (FORMAT JSON) ' || query INTO plan;
    RETURN ARRAY(SELECT n::float8 FROM jsonb_path_query(plan, 'strict $.**."Plan Rows"', silent => true) n ORDER BY 1);
END $$;
SELECT array_agg(planner ORDER BY planner) = pg_temp.plan_rows(query) AS same, bool_and(parent < id OR id = 1) AS root_first,
    bool_and(concat(node, note) !~ '\n') AS one_line_each
FROM unnest(ARRAY[
    'WITH w AS MATERIALIZED (SELECT * FROM visits WHERE page < 2) SELECT c.city, (SELECT max(id) FROM orders WHERE customer = c.id)
     FROM customers c JOIN w ON w.customer = c.id JOIN orders o ON o.id = w.page WHERE c.id > (SELECT 0 * random()) ORDER BY 1']) query,
    est_explain(query, true)
GROUP BY query;
