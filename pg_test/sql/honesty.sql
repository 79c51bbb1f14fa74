-- Seeded queries on seeded tables with NULLs, each run for its true count. Each property lists the cases that break it.
SET client_min_messages = warning;
CREATE SCHEMA honesty;
SET search_path = honesty, public;
CREATE FUNCTION sometimes(n int, seed int, size int, skew float8 DEFAULT 1) RETURNS int IMMUTABLE
RETURN CASE WHEN noise(n, seed + 1000) > 0.1 THEN floor(size * noise(n, seed) ^ skew) END;
CREATE FUNCTION pick(choices text[], n int, seed int) RETURNS text IMMUTABLE
RETURN replace(replace(choices[1 + floor(cardinality(choices) * noise(n, seed))],
    '#', floor(10 * noise(n, seed + 100))::text), '?', (1 + floor(4 * noise(n, seed + 200)))::text);

CREATE TABLE teams (id int PRIMARY KEY, x int, y int, label text, parent int);
INSERT INTO teams SELECT g, sometimes(g, 1, 10), sometimes(g, 2, 5), 'n' || sometimes(g, 3, 10), sometimes(g, 4, g) FROM generate_series(0, 39) g;
CREATE TABLE games (id int PRIMARY KEY, team int REFERENCES teams, x int, y numeric, label text);
INSERT INTO games SELECT g, sometimes(g, 5, 40, 2), sometimes(g, 6, 10), sometimes(g, 7, 20) / 2.0, 'n' || sometimes(g, 8, 10) FROM generate_series(0, 599) g;
CREATE INDEX ON games (team, x DESC);
CREATE TABLE goals (id int, game int REFERENCES games, x bigint, y int, label text);
INSERT INTO goals SELECT g, sometimes(g, 9, 600, 2), sometimes(g, 10, 10), sometimes(g, 11, 5), 'n' || sometimes(g, 12, 10) FROM generate_series(0, 899) g;
VACUUM ANALYZE teams, games, goals;

-- Conditions on a table called @.
CREATE FUNCTION condition(alias text, n int, seed int) RETURNS text IMMUTABLE
RETURN replace(pick(ARRAY['@.x < #', '@.x >= #', '@.x <> #', '@.x IS NULL', '@.y IS NOT NULL', '@.y > ?', '@.label <> ''n#''', '@.x IN (#, ?)',
    '@.id % 5 < ?', '@.x > @.y', '(@.x = # OR @.y < ?)', 'coalesce(@.x, 3) < #', '@.label NOT LIKE ''%#''', '@.id < 100 * ?'], n, seed), '@', alias);

-- <t>, <g> and <o> stand for conditions on those aliases.
CREATE TABLE shapes AS SELECT n::int, shape FROM unnest(ARRAY[
    'SELECT FROM teams t JOIN games g ON g.team = t.id JOIN goals o ON o.game = g.id WHERE <t> AND <g> AND <o>',
    'SELECT FROM teams t JOIN games g ON g.team = t.id JOIN goals o ON o.game = g.id AND o.x = t.x WHERE <g>',
    'SELECT FROM teams t JOIN games g ON g.team = t.id WHERE <t> OR <g>',
    'SELECT FROM teams t LEFT JOIN games g ON g.team = t.id AND <t> WHERE <g> OR g.id IS NULL',
    'SELECT FROM teams t LEFT JOIN (SELECT team, coalesce(x, 0) AS z FROM games g WHERE <g>) s ON s.team = t.id WHERE s.z IS NULL OR s.z < #',
    'SELECT FROM teams t LEFT JOIN games g ON g.team = t.id AND <g> JOIN teams u ON u.x = coalesce(g.x, #)',
    'SELECT FROM (SELECT * FROM teams t WHERE <t>) t FULL JOIN games g ON g.team = t.id AND g.x = t.x WHERE g.y > ? OR t.y IS NULL',
    'SELECT FROM games g WHERE <g> AND NOT EXISTS (SELECT FROM goals o WHERE o.game = g.id AND o.x <> g.x AND <o>)',
    'SELECT FROM games g WHERE <g> OR EXISTS (SELECT FROM goals o WHERE o.game = g.id AND <o>)',
    'SELECT FROM games g WHERE <g> AND g.x NOT IN (SELECT x FROM teams t WHERE <t> AND t.id < #)',
    'SELECT FROM games g WHERE (g.team, g.x) NOT IN (SELECT parent, x FROM teams t WHERE <t> AND t.id < 3 * #)',
    'SELECT FROM teams t WHERE t.x NOT IN (SELECT x FROM games g WHERE g.team = t.id AND <g>)',
    'SELECT FROM teams t WHERE (t.x IN (SELECT x FROM games g WHERE g.id < # AND <g>)) IS NULL',
    'SELECT FROM teams t WHERE # NOT IN (SELECT x FROM games g WHERE g.team = t.id AND <g>)',
    'SELECT FROM games g WHERE g.team IN (SELECT parent FROM teams t WHERE <t>) AND <g>',
    'SELECT FROM games g WHERE g.y > (SELECT avg(x) FROM teams t WHERE <t>)',
    'SELECT FROM goals o WHERE o.game > (SELECT max(id) - 100 * ? FROM games) AND <o>',
    'SELECT FROM games g WHERE g.team = (SELECT parent FROM teams WHERE id = 1#)',
    'SELECT FROM games h WHERE h.x = (SELECT max(x) FROM games g WHERE g.team = h.team AND <g>)',
    'SELECT FROM teams t WHERE (SELECT count(*) FROM games g WHERE g.team = t.id AND <g>) > #',
    'SELECT FROM games g WHERE <g> GROUP BY team HAVING sum(y) > 10 * # OR count(DISTINCT x) FILTER (WHERE y > ?) = ?',
    'SELECT FROM goals o WHERE <o> GROUP BY y, label HAVING stddev(x) > ? OR min(label) > ''n#'' OR bool_and(x > 0)',
    'SELECT FROM games g WHERE <g> GROUP BY ROLLUP (x, label) HAVING count(*) > # AND (label IS NULL OR x > ?)',
    'SELECT DISTINCT t.y, g.x / ? FROM teams t JOIN games g ON g.team = t.id WHERE <t> AND <g>',
    'SELECT FROM (SELECT team, sum(x) AS total FROM games g WHERE <g> GROUP BY team) s JOIN games h USING (team) WHERE total > 10 * #',
    'SELECT FROM (SELECT row_number() OVER (PARTITION BY team ORDER BY x) AS place FROM games g WHERE <g>) s WHERE place <= ?',
    'SELECT FROM (SELECT y, rank() OVER (PARTITION BY team ORDER BY x DESC) AS place FROM games g WHERE <g>) s WHERE place = ? AND y > 2',
    'SELECT FROM (SELECT y, row_number() OVER (PARTITION BY team ORDER BY x) AS place FROM games g WHERE <g>) s WHERE place = 1 AND y > #',
    'SELECT FROM (SELECT dense_rank() OVER (ORDER BY label NULLS FIRST) AS a, sum(x) OVER (PARTITION BY y) AS b FROM goals o WHERE <o>) s WHERE a < # AND b > 300',
    'SELECT FROM (SELECT count(x) OVER (PARTITION BY team ORDER BY y) AS so_far FROM games g WHERE <g>) s WHERE so_far <= #',
    'SELECT FROM (SELECT lag(x) OVER (ORDER BY id) AS before FROM games g WHERE <g>) s WHERE before > #',
    'SELECT FROM games g WHERE <g> ORDER BY x DESC, label OFFSET # FETCH FIRST ?0 ROWS WITH TIES',
    'SELECT FROM games g WHERE <g> LIMIT ?00',
    'SELECT FROM (SELECT id FROM teams t WHERE <t> ORDER BY x, id DESC LIMIT #) t JOIN games g ON g.team = t.id',
    'SELECT FROM (SELECT id FROM teams t WHERE <t> ORDER BY y LIMIT #) t JOIN games g ON g.team = t.id',
    'SELECT FROM (SELECT DISTINCT ON (team) * FROM games g WHERE <g> ORDER BY team, y DESC, id) s WHERE x > #',
    'SELECT FROM teams t, LATERAL (SELECT x FROM games g WHERE g.team = t.id ORDER BY x DESC LIMIT ?) s WHERE s.x > # AND <t>',
    'SELECT FROM teams t LEFT JOIN LATERAL (SELECT max(y) AS most FROM games g WHERE g.team = t.id AND <g>) s ON most > # WHERE most IS NULL',
    'SELECT x, label FROM games g WHERE <g> EXCEPT SELECT x, label FROM goals o WHERE <o>',
    'SELECT x FROM games g WHERE <g> EXCEPT ALL SELECT x FROM goals o WHERE <o>',
    'SELECT team, x FROM games g WHERE <g> INTERSECT ALL SELECT game, x FROM goals o WHERE <o>',
    'SELECT team, x FROM games g WHERE <g> UNION SELECT game, x FROM goals o WHERE <o>',
    'SELECT FROM teams t JOIN (SELECT team, 1 AS arm FROM games g WHERE <g> UNION ALL SELECT game, 2 FROM goals o WHERE <o>) s ON s.team = t.id WHERE <t> OR arm = 1',
    'WITH s AS MATERIALIZED (SELECT team, x, count(*) AS n FROM games g WHERE <g> GROUP BY 1, 2) SELECT FROM s a JOIN s b ON a.team = b.team AND a.x = b.x + 1 WHERE b.n > 1',
    'WITH RECURSIVE s AS (SELECT id FROM teams t WHERE id < ? UNION ALL SELECT t.id FROM teams t JOIN s ON t.parent = s.id AND t.id > 0 AND <t>) SELECT FROM s JOIN games g ON g.team = s.id',
    'WITH RECURSIVE s AS (SELECT # AS x UNION SELECT g.x FROM games g JOIN s ON g.team = s.x AND <g>) TABLE s',
    'SELECT FROM (VALUES (#), (?), (NULL)) v (x) JOIN games g USING (x) WHERE <g>',
    'SELECT FROM games h WHERE h.x > ALL (SELECT x FROM teams t WHERE t.id < ? AND <t>) OR NOT h.y < ANY (SELECT y FROM teams t WHERE id < #)',
    'SELECT FROM (SELECT x, lead(y, ?) OVER (PARTITION BY team ORDER BY id) AS next, ntile(1#) OVER (ORDER BY x, id) AS tile FROM games g WHERE <g>) s WHERE next > x OR tile = ?',
    'SELECT FROM unnest(ARRAY[#, ?, NULL]) u (x) JOIN games g USING (x) JOIN generate_series(30, #, -?) s ON s > g.team WHERE <g>',
    'SELECT FROM teams t LEFT JOIN games g ON g.team = t.id AND <g> GROUP BY t.id HAVING count(g.id) <= #'
]) WITH ORDINALITY s (shape, n);
CREATE TABLE cases AS
SELECT n, query, actual(query)
FROM shapes, generate_series(1, 5) round, LATERAL (SELECT 100 * round + n) s (seed),
    replace(replace(replace(pick(ARRAY[shape], seed, 1), '<t>', condition('t', seed, 2)), '<g>', condition('g', seed, 3)), '<o>', condition('o', seed, 4)) query;
CREATE VIEW answers AS SELECT n, query, estimate, low, high, cases.actual, note FROM cases, est_compare(query) WHERE model = 'synopsis';
CREATE VIEW dishonest AS SELECT * FROM answers WHERE low = high AND estimate <> actual OR low IS NULL AND note IS NULL;

-- With every table stored whole, an answer is exact or has a note. The excepted shapes leave an order open, or pad an expression.
SELECT count(*), bool_and(stored_rows = rows) AS whole FROM est_analyze('{teams,games,goals}');
TABLE dishonest;
SELECT n, query, estimate, actual, note FROM answers WHERE (low = high) IS NOT TRUE AND (note IS NULL OR n NOT IN (5, 28, 35, 36));

-- Other plans give the same answers.
SET enable_hashjoin = off; SET enable_hashagg = off; SET enable_seqscan = off;
TABLE dishonest;
RESET enable_hashjoin; RESET enable_hashagg; RESET enable_seqscan;
SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0;
TABLE dishonest;
RESET parallel_setup_cost; RESET parallel_tuple_cost; RESET min_parallel_table_scan_size;

CREATE TABLE pairs AS
SELECT format('SELECT FROM teams t JOIN games g ON g.team = t.id %s WHERE ', CASE WHEN n % 2 = 0 THEN 'JOIN goals o ON o.game = g.id' END) AS start,
    condition(pick('{t,g}', n, 5), n, 6) AS one, condition(pick(CASE WHEN n % 2 = 0 THEN '{t,g,o}' ELSE '{t,g}' END::text[], n, 7), n, 8) AS other
FROM generate_series(1, 300) n;
-- One more condition never raises an estimate by more than 1%, and an OR is no smaller than its arms.
CREATE VIEW unordered AS
SELECT * FROM pairs, est_rows(start || one, 'synopsis') a, est_rows(start || other, 'synopsis') b,
    est_rows(start || one || ' AND ' || other, 'synopsis') both_, est_rows(start || one || ' OR ' || other, 'synopsis') either
WHERE both_ > 1.01 * least(a, b) + 0.01 OR 1.01 * either + 0.01 < greatest(a, b);
TABLE unordered;

-- With a part of each larger table stored, an exact answer is still true, and nine in ten intervals hold.
SET pg_cardest.sample_rows = 150;
SELECT count(*), count(*) FILTER (WHERE stored_rows < rows) AS sampled FROM est_analyze('{teams,games,goals}');
TABLE dishonest;
SELECT avg((low IS NOT NULL)::int) >= 0.85 AS given, avg((actual BETWEEN low AND high)::int) >= 0.9 AS held FROM answers;
-- Two estimates may start from different tables' stored rows, so a few pairs in a thousand break the order.
SELECT count(*) <= 3 AS few, coalesce(max(both_ / least(a, b)), 1) < 1.1 AS slight FROM unordered;

-- A count of groups is not exact just because the joined rows are, or because the stored ones show a single value.
CREATE VIEW grouped AS
SELECT query, c.* FROM generate_series(0, 59) n, unnest(ARRAY[
    'SELECT DISTINCT o.x, g.label FROM games g JOIN goals o ON o.game = g.id WHERE g.id = ' || n,
    'SELECT DISTINCT g.team FROM games g WHERE g.id % 60 <> 0 AND g.team > ' || n / 2,
    'SELECT DISTINCT g.x FROM games g JOIN goals o ON o.game = g.id WHERE g.id > ' || 9 * n,
    'SELECT DISTINCT o.game, g.x FROM games g JOIN goals o ON o.game = g.id WHERE o.id > ' || 9 * n,
    'SELECT DISTINCT t.id FROM teams t JOIN games g ON g.team = t.id WHERE g.id > ' || 9 * n]) query,
    est_compare(query, true) c WHERE model = 'synopsis';
SELECT count(*) FILTER (WHERE low = high AND estimate <> actual) AS falsely_exact, avg((actual BETWEEN low AND high)::int) >= 0.9 AS held FROM grouped;

RESET pg_cardest.sample_rows;
SELECT est_forget();
RESET search_path;
DROP SCHEMA honesty CASCADE;
