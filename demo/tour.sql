\set ECHO all
-- A slow query: the planner expects one customer, and reads all the tickets again for each of the 50.
SELECT $$
    SELECT * FROM customers c WHERE country = 'country 5' AND city = 'city 55'
    AND NOT EXISTS (SELECT FROM tickets t WHERE t.customer_id = c.id)
$$ AS slow \gset
SELECT mode, planning_ms, run_ms, plan FROM est_race(:'slow');

-- Under auto, a slow call has the next ones steered, for as long as that pays.
SELECT est_steer('auto');
SET pg_cardest.steer_above = '5ms';
:slow \g /dev/null
:slow \g /dev/null
:slow \g /dev/null
SELECT calls, stock_ms, steered_ms, node, planner, actual, state FROM est_statements;
SELECT est_steer('off');

-- Which estimate was wrong, why, and what else mends it?
SELECT est_report(:'slow');

-- A filter on one table picks the busy keys of another. Only the stored synopsis can see that.
SELECT * FROM est_compare($$
    SELECT * FROM customers c JOIN orders o ON o.customer_id = c.id WHERE kind = 'wholesale' AND amount > 100
$$, run => true);

-- The share of the products that is left in 1% of the orders, the size of a join, and of a projection.
SELECT name AS model,
    round(est_compression_factor('orders', 'product', 0.01, name)::numeric, 3) AS compression,
    round(est_join_card('orders', 'customer_id', 'tickets', 'customer_id', name)) AS join_rows,
    round(est_project_size('customers', '{country,city}', name)) AS project_rows
FROM est_models
UNION ALL
SELECT 'true count',
    round((SELECT count(DISTINCT product) FILTER (WHERE id % 100 = 0) / count(DISTINCT product)::numeric FROM orders), 3),
    (SELECT count(*) FROM orders JOIN tickets USING (customer_id)),
    (SELECT count(DISTINCT (country, city)) FROM customers);
