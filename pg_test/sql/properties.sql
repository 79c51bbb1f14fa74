-- Seeded queries. Each property lists the cases that break it.
CREATE TEMP TABLE conditions AS
SELECT g AS n, side, replace(replace(pattern, '#', floor(1000 * noise(g, 2))::text), '?', floor(10 * noise(g, 3))::text) AS condition
FROM generate_series(1, 150) g, LATERAL (VALUES
    ('c', ARRAY['c.id < #', 'c.id > #', 'c.id IN (?, #, 1999)', 'c.country = ''c?''', 'c.country <> ''c?''', 'c.vip', 'c.born IS NULL',
        'c.city LIKE ''city ?%''', 'c.born > date ''1950-01-01'' + 20 * #', '(c.vip OR c.city = ''city ?'')', 'c.id % 7 < ?']),
    ('o', ARRAY['o.amount < #', 'o.amount BETWEEN ? AND #', 'o.status = ''open''', 'o.status IS NULL', 'o.customer > ?', 'o.customer < #',
        'o.id > 20 * #', '(o.amount > # OR o.customer = ?)', 'o.customer NOT IN (?, #)'])
) sides (side, patterns), LATERAL (SELECT patterns[1 + floor(cardinality(patterns) * noise(g, 1))]) p (pattern);
CREATE TEMP TABLE cases AS
SELECT c.condition AS c, o.condition AS o, c2.condition AS c2, o2.condition AS o2, model
FROM conditions c JOIN conditions o ON o.n = c.n AND o.side = 'o'
JOIN conditions c2 ON c2.n = c.n % 150 + 1 AND c2.side = 'c' JOIN conditions o2 ON o2.n = (c.n + 7) % 150 + 1 AND o2.side = 'o',
    unnest('{frequency,textbook}'::text[]) model
WHERE c.side = 'c';
SELECT count(*) FROM cases;
CREATE FUNCTION pg_temp.e(model text, pattern text, VARIADIC parts text[]) RETURNS float8 RETURN est_rows(format(pattern, VARIADIC parts), model);

-- An added AND never raises an estimate.
SELECT * FROM cases WHERE pg_temp.e(model, 'SELECT FROM customers c WHERE %s AND %s', c, c2) > pg_temp.e(model, 'SELECT FROM customers c WHERE %s', c) + 0.01
    OR pg_temp.e(model, 'SELECT FROM orders o WHERE %s AND %s', o, o2) > pg_temp.e(model, 'SELECT FROM orders o WHERE %s', o) + 0.01;
SELECT * FROM cases, format('SELECT FROM customers c JOIN orders o ON o.customer = c.id WHERE %s AND %s', c, o) query
WHERE greatest(est_rows(query || ' AND ' || c2, model), est_rows(query || ' AND ' || o2, model)) > est_rows(query, model) * 1.000001 + 0.01;

-- An inner join never exceeds its left join.
SELECT * FROM cases, concat('SELECT * FROM customers c %s JOIN orders o ON o.customer = c.id AND %s WHERE %s') pattern
WHERE pg_temp.e(model, pattern, '', o, c) > pg_temp.e(model, pattern, 'LEFT', o, c) + 0.01;

-- Semi plus anti equals the left side, whichever side is unique.
SELECT * FROM cases, concat('SELECT FROM customers c WHERE %s AND %s EXISTS (SELECT FROM orders o WHERE o.customer = c.id AND %s)') pattern
WHERE abs(pg_temp.e(model, pattern, c, '', o) + pg_temp.e(model, pattern, c, 'NOT', o) - pg_temp.e(model, 'SELECT FROM customers c WHERE %s', c)) > 0.02;
SELECT * FROM cases, concat('SELECT FROM orders o WHERE %s AND %s EXISTS (SELECT FROM customers c WHERE o.customer = c.id AND %s)') pattern
WHERE abs(pg_temp.e(model, pattern, o, '', c) + pg_temp.e(model, pattern, o, 'NOT', c) - pg_temp.e(model, 'SELECT FROM orders o WHERE %s', o)) > 0.02;

-- DISTINCT never exceeds its input.
SELECT * FROM cases, concat('SELECT %s c.city, o.placed FROM customers c JOIN orders o ON o.customer = c.id WHERE %s AND %s') pattern
WHERE pg_temp.e(model, pattern, 'DISTINCT', c, o) > pg_temp.e(model, pattern, '', c, o);

-- The order of FROM items and clauses changes nothing, even when it forces the plan.
SET join_collapse_limit = 1;
SELECT * FROM cases WHERE abs(
    pg_temp.e(model, 'SELECT FROM customers c JOIN orders o ON o.customer = c.id JOIN visits v ON v.customer = c.id WHERE %s AND %s AND %s', c, o, o2) -
    pg_temp.e(model, 'SELECT FROM visits v JOIN orders o ON v.customer = o.customer JOIN customers c ON c.id = o.customer WHERE %s AND %s AND %s', o2, o, c)) > 0.02;
