CREATE TEMP TABLE squares AS SELECT g, g * g AS x FROM generate_series(1, 100) g;
CREATE TEMP VIEW whole AS SELECT est_legendre(x, 0, 10000, 5) AS s FROM squares;

-- By exact arithmetic: 1, -.3233, .2001, -.132657, .111444, -.080410, and a share of .373681.
SELECT est_series_coefficients(s)::numeric(7, 6)[], est_series_fraction(s, 1000, 5000)::numeric(7, 6) FROM whole;
SELECT s::text::est_series::text = s::text AS round_trips FROM whole;
SELECT '{"low": 0, "high": 1, "sums": [4, 0.5]}'::est_series;

-- Series add and subtract as their rows do.
SELECT est_series_fraction(odd + even, 1000, 5000)::numeric(7, 6) AS sum,
    abs(est_series_fraction(s - even, 1000, 5000) - est_series_fraction(odd, 1000, 5000)) < 1e-12 AS difference
FROM whole, (SELECT est_legendre(x, 0, 10000, 5) FILTER (WHERE g % 2 = 1) AS odd,
    est_legendre(x, 0, 10000, 5) FILTER (WHERE g % 2 = 0) AS even FROM squares) halves;
SELECT est_legendre(NULL, 0, 1, 3) IS NULL AS no_rows;

-- The same in parallel.
SELECT est_series_fraction(est_legendre(amount, 0, 1000, 15), 0, 250) AS serial FROM orders \gset
BEGIN;
SET LOCAL parallel_setup_cost = 0;
SET LOCAL min_parallel_table_scan_size = 0;
SELECT bool_or(node LIKE '%Partial%') AS is_parallel FROM est_explain('SELECT est_legendre(amount, 0, 1000, 15) FROM orders');
SELECT abs(est_series_fraction(est_legendre(amount, 0, 1000, 15), 0, 250) - :serial) < 1e-12 AS same,
    abs(avg((amount <= 250)::int) - :serial) < 0.005 AS right FROM orders;
COMMIT;

-- Distinct values: Algorithm 1 lists them, Algorithm 2 takes in only a new one, and they size a join.
WITH made AS (SELECT est_legendre_distinct(g, 0.5, 100.5, 15, 1) AS d, est_legendre(g, 0.5, 100.5, 15) AS r FROM squares)
SELECT est_series_values(d, 1) @> '{10.5,50.5}' AS listed, est_series_observe(d, 7, 1)::text = d::text AS known,
    round(est_series_join(r, d, r + r, d)) AS joined FROM made;

SELECT 'nonsense'::text::est_series;
SELECT error_of('SELECT ' || call) FROM unnest(ARRAY[
    'est_legendre(5, 0, 1, 3)', 'est_legendre(1, 1, 1, 3)', 'est_legendre(0, 0, 1, -1)', 'est_legendre(''NaN'', 0, 1, 3)',
    'est_legendre(0, 0, g, 3) FROM squares', 'est_legendre(0, 0, 1, 3) + est_legendre(0, 0, 2, 3)',
    'est_legendre(0, 0, 1, 3) FILTER (WHERE g = 1) - est_legendre(0, 0, 1, 3) FROM squares',
    '''{"low":1,"high":0,"sums":[1]}''::est_series', 'est_series_values(s, 1e-9) FROM whole'
]) call;

-- Damaged text is either refused as such, or is a series whose shares lie between 0 and 1.
CREATE FUNCTION pg_temp.outcome(damaged text) RETURNS text LANGUAGE plpgsql AS $$
BEGIN RETURN CASE WHEN est_series_fraction(damaged::est_series, 10, 5000) BETWEEN 0 AND 1 THEN 'read' ELSE damaged END;
EXCEPTION WHEN invalid_text_representation THEN RETURN 'refused'; END $$;
SELECT DISTINCT pg_temp.outcome(overlay(s::text
    PLACING (ARRAY['', '-', 'e308', 'e999', ',', '[', '"', '0', 'null', repeat('[', 500)])[1 + floor(10 * noise(g, 1))]
    FROM 1 + floor(length(s::text) * noise(g, 2))::int FOR floor(8 * noise(g, 3))::int))
FROM whole, generate_series(1, 5000) g ORDER BY 1;
