-- Joins in which few stored rows are left, or none.
SET client_min_messages = warning;
SET pg_cardest.sample_rows = 1000;
CREATE FUNCTION pg_temp.held(query text) RETURNS bool
RETURN (SELECT actual BETWEEN low AND high FROM est_compare(query, true) WHERE model = 'synopsis');

-- A line runs on its own few tracks, the first line is by far the busiest, and nothing else depends on anything.
CREATE TABLE lines AS SELECT g AS id, 'line ' || g AS name, g % 5 AS region FROM generate_series(0, 49) g;
CREATE TABLE regions AS SELECT g AS id, 'region ' || g AS name FROM generate_series(0, 5) g;
CREATE TABLE tracks AS SELECT g AS id, 'track ' || g AS name FROM generate_series(0, 99) g;
CREATE TABLE crews AS SELECT g AS id, 'crew ' || g AS name, g % 3 AS shift FROM generate_series(0, 299) g;
CREATE TABLE trips AS
SELECT g AS id, line, 2 * line + g % 2 AS track, floor(300 * noise(g, 12))::int AS crew, floor(100 * noise(g, 13))::int AS delay
FROM generate_series(1, 30000) g, LATERAL (SELECT floor(50 * noise(g, 11) ^ 3)::int AS line) l;
ANALYZE lines, regions, tracks, crews, trips;
\set all 'SELECT FROM trips JOIN lines l ON l.id = line JOIN tracks t ON t.id = track JOIN crews c ON c.id = crew JOIN regions r ON r.id = region WHERE '
SELECT count(*) FROM est_analyze(queries => ARRAY[:'all' || 'true']);

-- About one stored row passes all three filters. The smaller joins still show what the catalog cannot.
SELECT model, exp(avg(ln(q(est_rows(query, model), actual(query))))) < 1.7 AS near, avg(pg_temp.held(query)::int) >= 0.9 AS held
FROM generate_series(0, 29) crew, concat(:'all', $$l.name = 'line 0' AND t.name = 'track 1' AND c.name = 'crew $$, crew, '''') query,
    unnest('{frequency,synopsis}'::text[]) model GROUP BY 1 ORDER BY 1;
SELECT note FROM est_compare(:'all' || $$l.name = 'line 0' AND t.name = 'track 1' AND c.name = 'crew 0'$$) WHERE model = 'synopsis';

-- No line is in the last region, and no trip on a crew that does not exist.
SELECT estimate, low, high FROM unnest(ARRAY[$$r.name = 'region 5' AND delay > 50 AND c.shift = 1$$, $$c.shift = 7 AND delay = 3$$]) condition,
    est_compare(:'all' || condition) WHERE model = 'synopsis';

-- An OR across tables is no smaller than an arm, and no larger than both.
SELECT near(either, 'synopsis', 1.25), pg_temp.held(either),
    est_rows(either, 'synopsis') BETWEEN 0.99 * greatest(a, b) AND 1.01 * (a + b) AS within
FROM (VALUES ($$l.name = 'line 3'$$, $$c.name = 'crew 9'$$), ('c.shift = 0', 'delay < 2'), ($$l.region = 1 AND c.shift = 1$$, $$l.region = 2 AND c.shift = 2$$)) arms (x, y),
    concat(:'all', '(', x, ') OR (', y, ')') either, est_rows(:'all' || x, 'synopsis') a, est_rows(:'all' || y, 'synopsis') b;

-- One more condition does not raise an estimate, even one that nearly all the rows pass.
SELECT count(*) AS pairs, count(*) FILTER (WHERE est_rows(query || ' AND ' || more, 'synopsis') > 1.01 * est_rows(query, 'synopsis')) AS raised
FROM generate_series(1, 40) n, unnest(ARRAY['SELECT FROM trips WHERE delay = ' || n, :'all' || 'c.id < 9 AND delay < ' || n]) query,
    unnest(ARRAY['trips.id > 50', 'line < 20', 'track % 2 = 0']) more;

-- Only one column of this key was counted, and the answer says so.
CREATE TABLE rosters AS SELECT DISTINCT line, crew FROM trips WHERE line > 1;
ANALYZE rosters;
SELECT count(*) FROM est_analyze(queries => '{SELECT FROM trips JOIN rosters USING (crew)}');
SELECT actual BETWEEN low AND high AS held, note
FROM est_compare('SELECT FROM trips t WHERE NOT EXISTS (SELECT FROM rosters r WHERE (r.line, r.crew) = (t.line, t.crew))', true) WHERE model = 'synopsis';

-- Most crews never run late at all, which is not the same as seldom.
UPDATE trips SET delay = 0 WHERE crew >= 30;
SET pg_cardest.sample_rows = 3000;
VACUUM ANALYZE trips;
SELECT count(*) FROM est_analyze('{trips,crews}');
SELECT near('SELECT FROM crews c WHERE EXISTS (SELECT FROM trips WHERE crew = c.id AND delay > 20)', 'synopsis', 1.5);

-- A key is counted among the trips, whichever side of the join it is written for.
SELECT near(format('SELECT DISTINCT %s FROM tracks t JOIN trips ON track = t.id WHERE line = 0', key), 'synopsis', 1.3), key
FROM unnest('{track,t.id}'::text[]) key;

-- A booking's twelve seats share a block and a rider, and few riders are stored. Neither makes the groups seem few.
CREATE TABLE riders AS SELECT g AS id, 'rider ' || g AS name, g % 40 AS town FROM generate_series(0, 29999) g;
CREATE TABLE seats AS SELECT g, floor(30000 * noise(g / 12, 14))::int AS rider, floor(20 * noise(g / 12, 15))::int AS day
FROM generate_series(0, 239999) g;
SET pg_cardest.sample_rows = 4000;
\set seated 'FROM seats JOIN riders ON id = rider'
CREATE TEMP VIEW grouped AS SELECT near(query, 'synopsis', 1.4), pg_temp.held(query), query
FROM unnest(ARRAY['rider, day FROM seats', 'name, day ' || :'seated', 'town, day ' || :'seated']) keys, concat('SELECT DISTINCT ', keys) query;
SELECT count(*) FROM est_analyze(queries => ARRAY['SELECT ' || :'seated']);
TABLE grouped;
SET pg_cardest.scan_limit = '2MB';
SELECT count(*) FROM est_analyze('{seats,riders}');
TABLE grouped;

-- Nor do long runs of one group, each met in one block, make them seem many, or new rows that are all read, few.
SELECT near(query, 'synopsis', 1.5), pg_temp.held(query), query FROM unnest(ARRAY[
    'SELECT DISTINCT g / 1500, g / 4000 FROM seats', 'SELECT DISTINCT g / 2000 FROM seats WHERE g < 120000']) query;
SELECT avg(pg_temp.held(format('SELECT DISTINCT (g + %s) / 3000, (g + %s) / 5000 FROM seats', 137 * n, 611 * n))::int) >= 0.9 AS held
FROM generate_series(1, 20) n;
INSERT INTO seats SELECT g, floor(30000 * noise(g / 12, 14)), 20 FROM generate_series(240000, 246000) g;
SELECT near(query, 'synopsis', 1.4), pg_temp.held(query), query FROM unnest(ARRAY[
    'SELECT DISTINCT rider, day FROM seats WHERE g % 2 = 0', 'SELECT DISTINCT day FROM seats WHERE g % 2 = 0']) query;

SELECT est_forget('{lines,regions,tracks,crews,trips,rosters,riders,seats}');
DROP TABLE lines, regions, tracks, crews, trips, rosters, riders, seats;
