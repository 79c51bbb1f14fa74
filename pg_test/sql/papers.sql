-- The papers' worked examples, on tables with exactly their rows and distinct values.
CREATE SCHEMA papers;
SET search_path = papers, public;
CREATE PROCEDURE make(name text, rows int, columns text) LANGUAGE plpgsql AS $$
BEGIN EXECUTE format('CREATE TABLE %I AS SELECT %s FROM generate_series(1, %s) g; ANALYZE %1$I', name, columns, rows); END $$;
CALL make('r', 10000, 'g % 50 AS a, g AS b');
CALL make('r1', 1000, 'g % 100 AS a, g % 20 AS b, g % 200 AS c');
CALL make('s1', 2000, 'g % 50 AS b, g % 100 AS c, g % 400 AS d');
CALL make('u1', 5000, 'g % 200 AS b, g % 500 AS e');
CALL make('w', 100, 'g % 20 AS a, g % 60 AS b');
CALL make('x', 200, 'g % 50 AS b, g % 100 AS c');
CALL make('y', 300, 'g % 50 AS c, g % 50 AS d');
CALL make('z', 400, 'g % 40 AS d, g % 100 AS e');
SET join_collapse_limit = 1;

-- Section 16.4 of the textbook, with exercise 16.4.1.
SELECT book, est_rows('SELECT ' || query, 'textbook'), query FROM (VALUES
    (67, '* FROM r WHERE a = 10 AND b < 20'),
    (0, '* FROM r WHERE a = 10 AND a > 20'),
    (3466, '* FROM r WHERE a = 10 OR b < 20'),
    (10000, '* FROM r WHERE a <> 10'),
    (6667, '* FROM r WHERE NOT b < 20'),
    (400000, '* FROM r1 JOIN s1 USING (b) JOIN u1 ON e = s1.c'),
    (400000, '* FROM s1 JOIN u1 ON e = s1.c JOIN r1 ON r1.b = s1.b'),
    (400000, '* FROM r1 CROSS JOIN u1 JOIN s1 ON r1.b = s1.b AND e = s1.c'),
    (400, '* FROM r1 JOIN s1 ON r1.b = s1.b AND r1.a = s1.c'),
    (5000, '* FROM r1 JOIN s1 USING (b, c) JOIN u1 USING (b)'),
    (8000, '* FROM w NATURAL JOIN x NATURAL JOIN y NATURAL JOIN z'),
    (5, '* FROM w WHERE a = 10'),
    (6, '* FROM y WHERE c = 20'),
    (48, '* FROM y NATURAL JOIN z WHERE c = 20'),
    (30000, '* FROM w, y'),
    (133, '* FROM z WHERE d > 10'),
    (0.083, '* FROM w WHERE a = 1 AND b = 2'),
    (1.67, '* FROM w WHERE a = 1 AND b > 2'),
    (20000, '* FROM x JOIN y ON x.c < y.c'),
    (250, '* FROM w UNION SELECT * FROM x'),
    (300, '* FROM w UNION ALL SELECT * FROM x'),
    (50, '* FROM w INTERSECT SELECT * FROM x'),
    (150, '* FROM x EXCEPT SELECT * FROM w'),
    (200, 'DISTINCT d, e FROM z'),
    (40, 'd FROM z GROUP BY d')
) t (book, query);

-- Najjar and Slimani's table 1: 1500 rows over a domain of 1000, for 3 and for 4 relations.
CALL make('n', 1500, 'g % 1000 AS a');
SELECT est_rows('SELECT FROM n a JOIN n b USING (a) JOIN n c USING (a)', 'chen_yu') AS three,
    est_rows('SELECT FROM n a JOIN n b USING (a) JOIN n c USING (a) JOIN n d USING (a)', 'chen_yu') AS four;

-- Values 0 to 59 and 30 to 79 have a union of 80, and in one join the two models agree: 600 * 500 / 80.
CALL make('low', 600, 'g % 60 AS k');
CALL make('high', 500, '30 + g % 50 AS k');
SELECT est_join_card('low', 'k', 'high', 'k', m)::numeric(9, 2) FROM unnest('{chen_yu,hypergeometric}'::text[]) m;

-- Gardy and Puech: 300 rows, 200 combinations kept of 10,000, which is 156.552401.
CALL make('projected', 300, 'g % 10 AS a, g / 15 % 20 AS b, g % 50 AS c');
SELECT est_project_size('projected', '{a,b}', m)::numeric(9, 1) FROM unnest('{gardy_puech,legendre}'::text[]) m;

-- Originality: 20,000 rows of 500 values give .329982; with 100 filter values and a spreading of .1, .406454.
CALL make('spread', 20000, 'g % 500 AS v, (g % 500 + g / 500 % 10) % 100 AS f');
SELECT est_compression_factor('spread', 'v', 0.01, 'originality')::numeric(9, 3);
SELECT est_compression_factor('spread', 'v', 0.05, 'originality', 'f')::numeric(9, 2);
CREATE STATISTICS spread_f_v (ndistinct) ON f, v FROM spread;
ANALYZE spread;
SELECT est_compression_factor('spread', 'v', 0.05, 'originality', 'f')::numeric(9, 2);

-- Christodoulakis: shares (.5, .3, .2) of 40 rows and (.1, .2, .7) of 60 give 600, between 600 and 1032.
CALL make('p', 40, '1 + (g > 20)::int + (g > 32)::int AS k');
CALL make('q', 60, '1 + (g > 6)::int + (g > 18)::int AS k');
SELECT round(estimate) AS estimate, round(low) AS low, round(high) AS high, distinct_values,
    round(left_matched) AS left_matched, round(right_matched) AS right_matched, round(index_blocks) AS index_blocks
FROM est_join_profile('p', 'k', 'q', 'k');

-- Against real counts: the blocks under a range of a clustered and of a scattered column.
SELECT q(1000 * est_block_selectivity('orders', 'id', 0.1), 1000.0 * count(DISTINCT block) FILTER (WHERE id <= 2500) / count(DISTINCT block)) < 1.1 AS clustered,
    q(1000 * est_block_selectivity('orders', 'amount', 0.005), 1000.0 * count(DISTINCT block) FILTER (WHERE amount < 5) / count(DISTINCT block)) < 1.15 AS scattered
FROM (SELECT *, (ctid::text::point)[0] AS block FROM orders) o;

-- The values that a semijoin leaves, and a range under a series.
SELECT q(2000 * est_join_compression('customers', 'name', 'id', 'orders', 'customer'), count(DISTINCT customer)) < 1.02 AS ok FROM orders;
SELECT near($$SELECT FROM orders WHERE placed BETWEEN '2024-03-01' AND '2024-08-01' AND amount > 700.5$$, 'legendre', 1.05);

RESET search_path;
SET client_min_messages = warning;
DROP SCHEMA papers CASCADE;
