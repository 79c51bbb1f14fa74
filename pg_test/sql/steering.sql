-- The planner's rows under steering, against real counts.
SET client_min_messages = warning;
SET max_parallel_workers_per_gather = 0;
CREATE SCHEMA steering;
SET search_path = steering, public;

-- A club decides its town, and the few stars have most of the posts.
CREATE TABLE members (id int PRIMARY KEY, club int, town int, star boolean);
INSERT INTO members SELECT g, g % 40, g % 40, g <= 30 FROM generate_series(1, 4000) g;
CREATE TABLE posts (id int PRIMARY KEY, member int REFERENCES members, topic int, board int);
INSERT INTO posts SELECT g, CASE WHEN g % 2 = 0 THEN 1 + g / 2 % 30 ELSE 31 + g / 2 % 1000 END, g % 50, g % 50
FROM generate_series(1, 24000) g;
CREATE INDEX ON posts (member);
CREATE INDEX ON posts (topic, board);
CREATE TABLE likes (member int REFERENCES members, kind int, mood int) PARTITION BY HASH (member);
CREATE TABLE likes_0 PARTITION OF likes FOR VALUES WITH (MODULUS 2, REMAINDER 0);
CREATE TABLE likes_1 PARTITION OF likes FOR VALUES WITH (MODULUS 2, REMAINDER 1);
INSERT INTO likes SELECT 1 + g % 400, g % 20, g % 20 FROM generate_series(1, 8000) g;
CREATE TABLE plain AS SELECT g AS topic FROM generate_series(0, 49) g;
VACUUM ANALYZE members, posts, likes, plain;
SELECT count(*) FROM est_analyze('{members,posts,likes}');

CREATE FUNCTION plan_of(query text, mode text, options text DEFAULT 'COSTS') RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE plan jsonb;
BEGIN
    PERFORM set_config('pg_cardest.steer', mode, true);
    EXECUTE format('EXPLAIN (FORMAT JSON, %s) %s', options, query) INTO plan;
    RETURN plan -> 0;
END $$;
CREATE FUNCTION rows_of(query text, mode text) RETURNS float8 RETURN (plan_of(query, mode) #>> '{Plan,Plan Rows}')::float8;
-- Whether the stock figure is over 3 times off, and the steered one within 1.5.
CREATE FUNCTION mended(query text, counted text DEFAULT NULL, path text[] DEFAULT '{Plan,Plan Rows}') RETURNS text
RETURN (SELECT CASE WHEN q(stock, a) > 3 AND q(steered, a) < 1.5 THEN 'ok' ELSE format('%s and %s, not %s', stock, steered, a) END
    FROM actual(coalesce(counted, query)) a, CAST(plan_of(query, 'off') #>> path AS float8) stock,
        CAST(plan_of(query, 'on') #>> path AS float8) steered);

SHOW pg_cardest.steer;
SELECT est_steer('faster');
SELECT est_steer(' On '), current_setting('pg_cardest.steer');
SELECT est_steer('off');

SELECT what, mended(query) FROM (VALUES
    ('scan', 'SELECT FROM posts WHERE topic = 7 AND board = 7'),
    ('expression', 'SELECT FROM posts WHERE topic = board'),
    ('a dear function', $$SELECT FROM posts WHERE to_tsvector('simple', (id % 7)::text) @@ '3'$$),
    ('inner join', 'SELECT FROM members m JOIN posts p ON p.member = m.id WHERE star'),
    ('semi join', 'SELECT FROM posts WHERE member IN (SELECT id FROM members WHERE star)'),
    ('anti join', 'SELECT FROM members m WHERE id > 1000 AND id < 1100 AND NOT EXISTS (SELECT FROM posts WHERE member = m.id AND topic = board AND id < 0)
        AND club = town'),
    ('anti join that keeps few', 'SELECT FROM members m WHERE id < 1040 AND NOT EXISTS (SELECT FROM posts WHERE member = m.id)'),
    ('left join', 'SELECT p.topic FROM members m LEFT JOIN posts p ON p.member = m.id WHERE star'),
    ('full join', 'SELECT FROM (SELECT * FROM members WHERE star) m FULL JOIN (SELECT * FROM likes WHERE kind = 3 AND mood = 3) l ON l.member = m.id'),
    ('CTE scan', 'WITH c AS MATERIALIZED (SELECT id, topic FROM posts WHERE topic < 2) SELECT FROM c WHERE topic = 1'),
    ('subquery', 'SELECT FROM (SELECT * FROM posts WHERE topic = 7 AND board = 7 OFFSET 0) s'),
    ('a grouped CTE, four times', $$WITH c AS MATERIALIZED (SELECT member, topic, board, sum(id) AS total FROM posts GROUP BY 1, 2, 3)
        SELECT FROM c w JOIN c x USING (member) JOIN c y USING (member) JOIN c z USING (member)
        WHERE (w.topic, w.board, x.topic, x.board, y.topic, y.board, z.topic, z.board) = (1, 1, 1, 1, 1, 1, 1, 1)$$),
    ('GROUP BY', 'SELECT count(*) FROM posts GROUP BY topic, board'),
    ('HAVING', 'SELECT id / 2 FROM members GROUP BY 1 HAVING sum(club) > 75'),
    ('scalar subquery', 'SELECT FROM posts WHERE member = (SELECT id FROM members WHERE star AND club = 7)'),
    ('a value made of aggregates', 'SELECT FROM posts WHERE member > (SELECT avg(id) / 2 FROM members)'),
    ('the first of each group', $$SELECT FROM (SELECT row_number() OVER (PARTITION BY member ORDER BY id DESC) AS place FROM posts) p
        WHERE place = 1$$),
    ('all tied', 'SELECT FROM (SELECT rank() OVER (PARTITION BY 1 ORDER BY (SELECT 1)) AS place FROM posts) p WHERE place = 1'),
    ('VALUES', 'SELECT FROM posts JOIN (VALUES (3, 3), (4, 4)) v (topic, board) USING (topic, board)'),
    ('unnest', 'SELECT FROM posts JOIN unnest(ARRAY[3, 4], ARRAY[3, 4]) v (topic, board) USING (topic, board)'),
    ('DISTINCT', 'SELECT DISTINCT topic, board FROM posts'),
    ('partitions', 'SELECT FROM likes WHERE kind = 3 AND mood = 3'),
    ('above a table with no synopsis', 'SELECT FROM plain JOIN posts p USING (topic) JOIN members m ON p.member = m.id WHERE star')
) t (what, query);

-- The planner moves an upper bound on a rank into the window. The figure that is lowered keeps a margin.
SELECT rows_of(query, 'off') / actual(query) > 10 AS stock_is_off, rows_of(query, 'on') / actual(query) BETWEEN 1 AND 2.5 AS steered_is_near
FROM unnest(ARRAY['SELECT FROM (SELECT row_number() OVER (ORDER BY id) AS place FROM posts) p WHERE place BETWEEN 21 AND 40',
    'SELECT FROM (SELECT row_number() OVER (PARTITION BY member ORDER BY id) AS place FROM posts) p WHERE place <= 2',
    'SELECT FROM (SELECT member, row_number() OVER (PARTITION BY member ORDER BY id) AS place FROM posts) p
        JOIN members m ON m.id = member WHERE 2 >= place']) query;

-- A constant on the nullable side of an outer join does order the rows.
SELECT q(rows_of(query, 'on'), actual(query)) < 3.1 AS near FROM CAST('SELECT FROM (SELECT rank() OVER (ORDER BY flag) AS place
    FROM posts LEFT JOIN (SELECT id, 1 AS flag FROM members WHERE id = 31) m ON m.id = member) p WHERE place > 1' AS text) query;

-- A value that stored rows cannot give still finds one row by a key.
SELECT rows_of(format('SELECT FROM posts JOIN (SELECT %s AS wanted FROM members) m ON id = wanted', value), 'on') AS rows, value
FROM unnest(ARRAY['percentile_disc(0.5) WITHIN GROUP (ORDER BY id)', '(array_agg(id))[3]', 'max(id) + (SELECT 1)']) value;

SET enable_partitionwise_join = on;
SELECT mended('SELECT FROM likes a JOIN likes b USING (member) WHERE a.kind = 3 AND a.mood = 3 AND b.kind = 3');
RESET enable_partitionwise_join;

-- A look-up by a star's id finds 400 posts, and the average one 23.
SET enable_hashjoin = off;
SET enable_mergejoin = off;
SET enable_memoize = off;
SELECT mended('SELECT p.topic FROM members m LEFT JOIN posts p ON p.member = m.id WHERE star', 'SELECT FROM posts WHERE member = 1',
    '{Plan,Plans,1,Plan Rows}');
SELECT plan_of('SELECT FROM members m JOIN posts p ON p.member = m.id WHERE star', 'on') #>> '{Plan,Node Type}' AS obeys_settings;
RESET enable_hashjoin;
RESET enable_mergejoin;
RESET enable_memoize;

SELECT mended(statement || ' WHERE topic = 7 AND board = 7' || rest, 'SELECT FROM posts WHERE topic = 7', '{Plan,Plans,0,Plan Rows}')
FROM (VALUES ('UPDATE posts SET board = 1', ''), ('DELETE FROM posts', ''), ('INSERT INTO plain SELECT topic FROM posts', ''),
    ('MERGE INTO members m USING (SELECT * FROM posts', ') p ON m.id = p.member WHEN MATCHED THEN DELETE')) t (statement, rest);

-- The 900 rows lie at the far end of the key, so a LIMIT does not make a walk along it cheap.
CREATE TABLE events (id int PRIMARY KEY, a int, b int);
INSERT INTO events SELECT g, kind, kind FROM generate_series(1, 30000) g, CAST(CASE WHEN g > 29100 THEN 99 ELSE g % 50 END AS int) kind;
CREATE INDEX ON events (a);
ANALYZE events;
SELECT count(*) FROM est_analyze('{events}');
SELECT jsonb_path_query_first(plan_of('SELECT * FROM events WHERE b = a AND ' || rest || ' LIMIT 5', 'on'), '$.**."Index Name"') AS index, rest
FROM unnest('{a = 99 ORDER BY id, a = 99 ORDER BY id DESC, a = 9 ORDER BY id, a = 99}'::text[]) rest;

-- GEQO meets each join many times.
SET geqo_threshold = 2;
SELECT mended('SELECT FROM members m JOIN posts p ON p.member = m.id JOIN likes l ON l.member = m.id WHERE m.star AND kind = 3');
RESET geqo_threshold;

-- EXPLAIN says so, and only when a figure changed.
\set skewed 'SELECT FROM posts WHERE topic = 7 AND board = 7'
SELECT plan_of(:'skewed', 'on') ->> 'Steered' AS steered, plan_of(:'skewed', 'off') ? 'Steered' AS off,
    plan_of(:'skewed', 'watch') ? 'Steered' AS watch, plan_of('TABLE plain', 'on') ? 'Steered' AS no_synopsis,
    plan_of(:'skewed', 'on', 'ANALYZE, BUFFERS') ? 'Steered' AS analyze;
SELECT rows_of(:'skewed', 'off') AS stock \gset
SELECT est_steer('on');
SELECT est_rows(:'skewed', 'planner') = :stock AS planner_model, (SELECT planner = :stock FROM est_explain(:'skewed') WHERE id = 1) AS explain;
SET pg_cardest.steer_budget = 0;
SELECT rows_of(:'skewed', 'on') = :stock AS no_budget;
RESET pg_cardest.steer_budget;

-- A user's function is tried on stored rows, but its errors, notices and delays stay out of the statement.
CREATE SEQUENCE calls;
CREATE FUNCTION counted(int) RETURNS boolean VOLATILE LANGUAGE plpgsql AS $$ BEGIN RETURN nextval('calls') > 0; END $$;
CREATE FUNCTION writing(int) RETURNS boolean STABLE LANGUAGE plpgsql AS $$ BEGIN RETURN counted($1); END $$;
CREATE FUNCTION loud(int) RETURNS boolean STABLE LANGUAGE plpgsql AS $$
BEGIN RAISE WARNING 'saw %', $1; RAISE INFO 'saw %', $1; RETURN $1 = 0; END $$;
CREATE FUNCTION endless(int) RETURNS boolean STABLE LANGUAGE plpgsql AS $$ BEGIN PERFORM pg_sleep(3600); RETURN true; END $$;
CREATE FUNCTION conflicting(int) RETURNS boolean STABLE LANGUAGE plpgsql AS $$ BEGIN RAISE serialization_failure; END $$;
SELECT rows_of('SELECT FROM posts WHERE ' || condition, 'on') > 0 AS planned, condition
FROM unnest('{counted(topic), writing(topic), loud(topic), endless(topic), 1 / topic = 1, conflicting(topic),
    CASE WHEN id < 0 THEN writing(1) END, CASE WHEN id < 0 THEN endless(1) END}'::text[]) condition;
SELECT bool_and(rows_of(format(query, bound), 'on') > 0) AS planned FROM unnest(ARRAY[
    'SELECT FROM (SELECT member, rank() OVER (ORDER BY id) AS place FROM posts) p JOIN members ON id = member WHERE place <= %s',
    'SELECT member FROM posts GROUP BY 1 HAVING CASE WHEN count(*) < 0 THEN count(*) < %s END']) query,
    unnest('{endless(1)::int, writing(1)::int, loud(1)::int}'::text[]) bound;
SELECT is_called FROM calls;
-- Nor does a volatile function run as a domain's check.
CREATE FUNCTION locking(int) RETURNS boolean VOLATILE LANGUAGE plpgsql AS $$ BEGIN RETURN pg_try_advisory_lock(7, $1); END $$;
CREATE DOMAIN checked AS int CHECK (locking(VALUE));
CREATE TYPE holder AS (n checked);
SELECT bool_and(rows_of(query, 'on') > 0) AS planned FROM unnest(ARRAY[
    'SELECT FROM posts WHERE id < (SELECT max(club)::checked FROM members)',
    'SELECT FROM posts WHERE id < (SELECT max(club::checked) FROM members)',
    'SELECT id / 2 FROM members GROUP BY 1 HAVING max(club)::checked > 30',
    $$SELECT FROM posts WHERE (('{' || topic || '}')::checked[])[1] = 3$$,
    $$SELECT FROM posts WHERE jsonb_populate_record(ROW(topic::checked), jsonb_build_object('f1', board))::text = '(3)'$$,
    $$SELECT FROM posts WHERE (jsonb_populate_record(NULL::holder, jsonb_build_object('n', topic))).n = 3$$]) query;
SELECT count(*) AS checks FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid();
-- Values that already have a domain's type are tested as any others.
CREATE DOMAIN amount AS int CHECK (VALUE >= 0);
CREATE TABLE amounts AS SELECT topic::amount AS a, board::amount AS b FROM posts WHERE id <= 5000;
ANALYZE amounts;
SELECT count(*) FROM est_analyze('{amounts}');
SELECT mended(format('SELECT FROM amounts WHERE %s = 3 AND b = 3', value)), value
FROM unnest(ARRAY['coalesce(a, b)', 'greatest(a, b)', 'CASE WHEN a > 9 THEN b ELSE a END', '(ARRAY[a, b])[1]']) value;
DROP TABLE amounts;
SELECT count(*) FROM posts WHERE id BETWEEN 1 AND 3 AND 6 / (id % 10) > 0;

-- An error keeps its fields on its way through the hooks.
DO $$
DECLARE name text;
BEGIN
    INSERT INTO posts SELECT * FROM posts WHERE topic = 7 AND board = 7;
EXCEPTION WHEN unique_violation THEN
    GET STACKED DIAGNOSTICS name = CONSTRAINT_NAME;
    RAISE WARNING 'violates %', name;
END $$;
SELECT FROM posts WHERE topic = 1 / 0;

BEGIN;
DECLARE picked CURSOR FOR SELECT id FROM posts WHERE topic = 7 AND board = 7 ORDER BY id FOR UPDATE;
FETCH picked;
UPDATE posts SET board = -1 WHERE CURRENT OF picked RETURNING id;
ROLLBACK;

-- Where the role may not read the stored rows, the planner's figure stays.
CREATE ROLE regress_steered;
GRANT USAGE ON SCHEMA steering TO regress_steered;
CREATE VIEW shown AS TABLE posts;
GRANT SELECT ON shown, members TO regress_steered;
ALTER TABLE members ENABLE ROW LEVEL SECURITY;
CREATE POLICY even ON members USING (id % 2 = 0);
SET ROLE regress_steered;
SELECT plan_of(query, 'on') = plan_of(query, 'off') AS same, query
FROM unnest('{SELECT FROM shown WHERE topic = 7 AND board = 7, SELECT FROM members WHERE club = 2 AND town = 2}'::text[]) query;
RESET ROLE;
ALTER TABLE members DISABLE ROW LEVEL SECURITY;

-- With no threshold every statement counts as slow, so nothing here depends on a time.
SELECT est_steer('watch');
PREPARE on_board (int, text) AS SELECT count(*) FROM posts WHERE topic = $1 AND board = $1 AND $2 <> '$1';
SET pg_cardest.steer_above = 0;
EXECUTE on_board(7, 'it''s');
RESET pg_cardest.steer_above;
SELECT query, calls, stock_ms > 0 AS timed, steered_ms, node ~ 'Scan on posts' AS node, planner, actual, q_error, state
FROM est_statements WHERE query ~ 'board' \gx
SELECT est_rows(query) FROM est_statements WHERE query ~ 'board';
SET ROLE regress_steered;
SELECT DISTINCT query, node, actual FROM est_statements;
SELECT est_statements_reset();
RESET ROLE;
GRANT pg_read_all_stats TO regress_steered;
SET ROLE regress_steered;
SELECT count(*) FROM est_statements WHERE query ~ 'board';
RESET ROLE;
SELECT est_statements_reset() > 0;

-- A cursor's values stay with the role that opened it.
CREATE FUNCTION opened() RETURNS refcursor SECURITY DEFINER LANGUAGE plpgsql AS $$
DECLARE c refcursor := 'opened';
BEGIN OPEN c FOR EXECUTE 'SELECT count(*) FROM steering.plain WHERE topic <> $1' USING 4711; RETURN c; END $$;
REVOKE pg_read_all_stats FROM regress_steered;
SET ROLE regress_steered;
SET pg_cardest.steer_above = 0;
BEGIN;
SELECT opened();
FETCH opened;
COMMIT;
RESET pg_cardest.steer_above;
SELECT query FROM est_statements;
RESET ROLE;
SELECT query FROM est_statements WHERE query ~ 'plain';

-- A call that is cancelled counts too.
SET statement_timeout = 500;
SELECT count(*) FROM posts WHERE id = 1 AND endless(id);
RESET statement_timeout;
SELECT query, calls FROM est_statements WHERE query ~ 'endless';
SELECT est_statements_reset() > 0;

-- Under auto a prepared statement is planned again, and so is one in a function.
SELECT est_steer('auto');
PREPARE skewed AS SELECT count(*) FROM posts WHERE topic = 7 AND board = 7;
CREATE FUNCTION in_function() RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE wanted int := 3; n bigint;
BEGIN SELECT count(*) INTO n FROM likes WHERE kind = wanted AND mood = wanted; RETURN n; END $$;
SET pg_cardest.steer_above = 0;
EXECUTE skewed;
EXECUTE skewed;
SELECT in_function(), in_function();
SELECT count(*) FROM plain;
SELECT count(*) FROM plain;
RESET pg_cardest.steer_above;
SELECT regexp_replace(query, '\s+', ' ', 'g') AS query, calls, steered_ms > 0 AS steered, state
FROM est_statements WHERE query ~ 'count' ORDER BY 1;
SELECT est_statements_reset() > 0;

-- Seeded queries give the same rows with steering as without.
CREATE FUNCTION pick(n int, seed int, VARIADIC choices text[]) RETURNS text
RETURN choices[1 + floor(noise(n, seed) * cardinality(choices))];
CREATE FUNCTION generated(n int) RETURNS text RETURN format(
    'WITH c AS %s (SELECT member, kind, count(*) AS n FROM likes WHERE %s GROUP BY 1, 2) SELECT %s FROM members m %s %s ON %s %s WHERE %s AND %s %s',
    pick(n, 1, 'MATERIALIZED', 'NOT MATERIALIZED'), pick(n, 2, 'true', 'kind = mood', 'kind < 3 AND mood < 3', 'kind = 99'),
    pick(n, 3, 'm.id, p.member', 'DISTINCT m.club, m.town', 'DISTINCT ON (m.id) m.id', 'm.id, rank() OVER (ORDER BY m.club)'),
    pick(n, 4, 'JOIN', 'LEFT JOIN', 'RIGHT JOIN', 'FULL JOIN'),
    pick(n, 5, '(SELECT * FROM posts WHERE id < 3000) p', '(SELECT * FROM posts WHERE topic = 4 AND board = 4) p', 'c p',
        '(SELECT member FROM c UNION ALL SELECT member FROM posts WHERE id % 97 = 0) p', '(SELECT DISTINCT member FROM likes) p',
        '(SELECT coalesce(member, 0) AS member, 1 AS one FROM likes WHERE kind = 1) p'),
    pick(n, 6, 'p.member = m.id', 'p.member = m.id AND m.star', 'p.member + 1 = m.id'),
    pick(n, 7, '', 'LEFT JOIN c ON c.member = m.id AND c.n > 1', 'JOIN plain ON plain.topic = m.club',
        'LEFT JOIN LATERAL (SELECT FROM posts WHERE member = m.id LIMIT 2) l ON true'),
    pick(n, 8, 'true', 'm.star', 'm.club = 3 AND m.town = 3', '(m.id IS NULL OR m.club = m.town)', 'm.id IN (1, 2, 900)', 'p.member IS NULL'),
    pick(n, 9, 'true', 'EXISTS (SELECT FROM posts x WHERE x.member = m.id AND x.topic = x.board)',
        'NOT EXISTS (SELECT FROM likes x WHERE x.member = p.member)', 'm.id NOT IN (SELECT member FROM c)',
        'm.club IN (SELECT kind FROM likes WHERE mood < 5)', 'm.id < (SELECT max(member) FROM c)'),
    pick(n, 10, '', 'GROUP BY m.id, p.member', 'GROUP BY m.id, p.member HAVING count(*) > 1'));
CREATE FUNCTION digest(query text, mode text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE result text;
BEGIN
    PERFORM set_config('pg_cardest.steer', mode, true);
    EXECUTE format('SELECT (count(*), sum(hashtext(r::text)))::text FROM (%s) r', query) INTO result;
    RETURN result;
END $$;
SET jit = off;
SELECT count(*) AS queries, count(*) FILTER (WHERE plan_of(query, 'on') ? 'Steered') > 100 AS most_steered,
    array_agg(n) FILTER (WHERE digest(query, 'on') <> digest(query, 'off')) AS different
FROM generate_series(1, 150) n, generated(n) query;

SELECT est_steer('off');
SELECT est_forget();
DROP SCHEMA steering CASCADE;
DROP ROLE regress_steered;
