-- Every built-in type that has an equality, with its edge values. ANALYZE lists every value and the
-- synopsis stores every row, so each estimate must be the real count.
SET client_min_messages = warning;
CREATE SCHEMA typed;
SET search_path = typed, public;
CREATE TYPE mood AS ENUM ('sad', 'calm', 'glad');
CREATE TYPE pair AS (n numeric, t text);
CREATE DOMAIN debt AS numeric CHECK (VALUE <> 13);
CREATE TYPE span AS RANGE (subtype = float8);

CREATE TABLE edges (type regtype, texts text[]);
INSERT INTO edges VALUES
    ('bool', '{t,f}'), ('"char"', '{a,A,"",~}'), ('name', '{a,A,"",ab}'),
    ('int2', '{0,1,-1,32767,-32768}'), ('int4', '{0,1,-1,2147483647,-2147483648}'),
    ('int8', '{0,1,-1,-2,4294967296,4294967297,9223372036854775807,9223372036854775806,-9223372036854775808}'),
    ('float4', '{0,-0,1.5,-1.5,NaN,Infinity,-Infinity,1e-45,3.4e38}'),
    ('float8', '{0,-0,1.5,-1.5,NaN,Infinity,-Infinity,5e-324,1.7e308}'),
    ('numeric', '{0,0.00,5,-5,5.00,50000,-0.0005,0.0005,NaN,Infinity,-Infinity,1e400,-1e400,2e400,1e-400,9007199254740993,9007199254740992,0.10000000000000000000001,0.1}'),
    ('debt', '{0,7,-7,NaN}'), ('money', '{0,1,-1,92233720368547758.07,-92233720368547758.08}'),
    ('text', '{""," ",a,"a ",A,ab,abcdefgh,abcdefghi}'), ('varchar', '{""," ",a,"a "}'), ('bpchar', '{""," ",a,"a "," a",b}'),
    ('bytea', ARRAY['', '\x00', '\x0000', '\xff', '\x00ff']),
    ('bit varying', '{"",0,00,1,10,00000000,000000000}'), ('bit', '{0,1,00,01}'),
    ('date', '{2000-01-01,1999-12-31,4713-01-01 BC,294276-12-31,294277-01-01,300000-01-01,300000-01-02,5874897-12-31,infinity,-infinity}'),
    ('timestamp', '{2000-01-01,1999-12-31 23:59:59.999999,294276-12-31 23:59:59.999999,294276-12-31 23:59:59.999998,4713-01-01 BC,infinity,-infinity}'),
    ('timestamptz', '{2000-01-01 00:00+00,2000-01-01 01:00+01,2000-01-01 00:00+01,infinity,-infinity}'),
    ('time', '{00:00,24:00,12:00,00:00:00.000001}'),
    ('timetz', '{12:00+00,13:00+01,12:00+01,00:00+00,01:11:34.967297+00,24:00-15:59}'),
    ('interval', '{0,1 mon,30 days,720:00,-1 mon,1 day -24:00,00:00:00.000001,-00:00:00.000002,01:11:34.967297,178000000 years,-178000000 years}'),
    ('uuid', '{00000000-0000-0000-0000-000000000000,ffffffff-ffff-ffff-ffff-ffffffffffff,00000000-0000-0000-0000-000000000001}'),
    ('inet', '{0.0.0.0/0,10.0.0.1,10.0.0.1/8,::1,::ffff:10.0.0.1}'), ('cidr', '{10.0.0.0/8,10.0.0.0/16,::/0}'),
    ('macaddr', '{00:00:00:00:00:00,ff:ff:ff:ff:ff:ff}'), ('macaddr8', '{00:00:00:00:00:00:00:00,ff:00:00:00:00:00:00:01}'),
    ('oid', '{0,1,2147483648,4294967295}'), ('xid', '{3,4,4294967295}'), ('cid', '{0,1}'), ('tid', '{"(0,1)","(1,0)","(4294967295,65535)"}'),
    ('xid8', '{0,4294967297,1,4294967296}'), ('pg_lsn', '{0/0,1/1,0/1,1/0,FFFFFFFF/FFFFFFFF}'),
    ('oidvector', '{"",1,1 2,2 1}'), ('int2vector', '{1,1 2,-1}'), ('regclass', '{pg_class,pg_type}'), ('regtype', '{int4,text}'),
    ('aclitem', '{pg_monitor=r/pg_signal_backend,pg_signal_backend=r/pg_monitor,pg_monitor=w/pg_signal_backend}'),
    ('tsvector', '{"",a,a:1,a:1A,a b}'), ('tsquery', '{a,b,a & b,a | b,!a,a <-> b}'),
    ('jsonb', ARRAY['null', '1', '-1', '1.0', '"1"', '[1]', '[[1]]', '[-1]', '{}', '""', 'true', 'false', '{"a": 1}', '{"a": -1}', '["a", 1]', '{"a": [1]}', '[[], 1]', '[[1], []]']),
    ('mood', '{sad,calm,glad}'), ('pair', ARRAY['(1,a)', '(-1,a)', '(1.0,a)', '(,a)', '(1,)', '(,)', '(1,"")']),
    ('int4[]', ARRAY['{}', '{1}', '{NULL}', '{0}', '{1,2}', '{{1,2}}', '{{1},{2}}', '[0:1]={1,2}', '{1,NULL}', '{NULL,1}']),
    ('numeric[]', ARRAY['{5}', '{-5}', '{5.0}', '{NaN}', '{Infinity}']), ('float8[]', ARRAY['{0}', '{-0}', '{NaN}', '{1}']),
    ('int8[]', ARRAY['{0}', '{4294967297}', '{-1}']), ('text[]', ARRAY['{}', '{""}', '{a,b}', '{ab}', '{NULL}']),
    ('pair[]', ARRAY['{"(1,a)"}', '{"(-1,a)"}', '{NULL}', '{"(,)"}']),
    ('int4range', ARRAY['empty', '(,)', '[1,2)', '[1,1]', '[1,)', '(,1)']), ('int8range', ARRAY['[0,)', '[4294967297,)', 'empty']),
    ('numrange', ARRAY['empty', '(,)', '[1,5]', '[-1,5]', '[1.0,5]', '(1,5]', '[-5,-1]', '[1,Infinity)', '[1,)']),
    ('daterange', ARRAY['[2000-01-01,infinity)', '[2000-01-01,)', '[2000-01-01,300000-01-01)']),
    ('tsrange', ARRAY['[2000-01-01,infinity)', '[2000-01-01,)']), ('tstzrange', ARRAY['empty', '[2000-01-01 00:00+00,)', '[2000-01-01 01:00+01,)']),
    ('span', ARRAY['[0,1]', '[-0,1]', '[0,NaN]']),
    ('nummultirange', ARRAY['{}', '{[1,2]}', '{[-1,2]}', '{[1.0,2]}', '{[1,2],[3,4]}']), ('int4multirange', ARRAY['{}', '{[1,2]}', '{[1,3)}']),
    ('int8multirange', ARRAY['{[0,)}', '{[4294967297,)}']), ('datemultirange', ARRAY['{}', '{(,)}']),
    ('tsmultirange', ARRAY['{}', '{(,)}']), ('tstzmultirange', ARRAY['{}', '{(,)}']);

-- No type with an order is left out.
SELECT opcintype::regtype FROM pg_opclass JOIN pg_type t ON t.oid = opcintype
WHERE opcdefault AND opcmethod = (SELECT oid FROM pg_am WHERE amname = 'btree') AND typtype <> 'p' AND opcintype NOT IN (SELECT type FROM edges);

-- Each value is in the table at least twice, and some far more often. `part` is another such table, of half the values.
SELECT FROM edges, LATERAL (VALUES ('whole', 1), ('part', 2)) t (name, seed), error_of(format(
    'CREATE TABLE %I AS SELECT v::%s AS x FROM unnest(%L::text[] || NULL::text) WITH ORDINALITY u (v, n),
         generate_series(1, 2 + (9 * noise(n::int, %s))::int) WHERE n %% %4$s = 0; ANALYZE %1$I',
    name || ' ' || type, format_type(type, -1), texts, seed)) outcome WHERE outcome <> 'no error';
CREATE VIEW questions AS
SELECT type, format(shape, 'whole ' || type, 'part ' || type, format('%L::%s', v, format_type(type, -1))) AS query
FROM edges, unnest(texts) WITH ORDINALITY u (v, n), (VALUES
    ('SELECT FROM %1$I WHERE x = %3$s', false), ('SELECT FROM %1$I WHERE x < %3$s', false),
    ('SELECT FROM %1$I WHERE x >= %3$s', false), ('SELECT FROM %1$I WHERE x <> %3$s', true),
    ('SELECT DISTINCT x FROM %1$I', true), ('SELECT FROM %1$I JOIN %2$I USING (x)', true),
    ('SELECT FROM %1$I a WHERE NOT EXISTS (SELECT FROM %2$I b WHERE a.x = b.x)', true)) s (shape, is_asked_once)
WHERE (n = 1 OR NOT is_asked_once) AND (type NOT IN ('xid', 'cid', 'aclitem') OR shape !~ '[<>]');
CREATE TABLE answers AS SELECT type, query, actual(query) FROM questions;
SELECT count(*) FROM answers;

-- ANALYZE does not count the values of a range.
SELECT query, estimate, actual FROM answers JOIN pg_type t ON t.oid = type, est_rows(query, 'frequency') estimate
WHERE typtype NOT IN ('r', 'm') AND type <> 'tsvector'::regtype AND (abs(estimate - actual) < 0.1 OR (actual = 0 AND estimate <= 1)) IS NOT TRUE;
SELECT count(*) FROM est_analyze(queries => ARRAY(SELECT query FROM answers WHERE query ~ 'JOIN'));
SELECT query, estimate, actual FROM answers, est_rows(query, 'synopsis') estimate WHERE estimate IS DISTINCT FROM actual;

-- A type that changes under its stored values makes the synopsis stale, before anyone has asked for them.
CREATE VIEW outdated AS SELECT rel FROM est_synopses WHERE stale AND rel::text ~ 'whole' ORDER BY rel::text COLLATE "C";
ALTER TYPE mood ADD VALUE 'cross' BEFORE 'sad';
TABLE outdated;
ALTER TYPE mood RENAME VALUE 'glad' TO 'merry';
TABLE outdated;
SELECT near($$SELECT FROM "whole pair" WHERE x = '(1,a)'::pair$$, 'frequency', 1.001);
ALTER TYPE pair ADD ATTRIBUTE more int;
SELECT near($$SELECT FROM "whole pair" WHERE x = '(1,a,)'::pair$$, 'frequency', 1.001);
ALTER TABLE "whole text" ALTER x TYPE text COLLATE "POSIX";
TABLE outdated;
SELECT count(*) FROM est_analyze(ARRAY(TABLE outdated));
TABLE outdated;

-- A value whose text is far longer than it is costs no more than its own bytes.
CREATE TABLE vast AS SELECT (g || 'e100000')::numeric AS x FROM generate_series(1, 100) g;
SELECT bytes < 5000 AS small FROM est_analyze('{vast}');
SELECT near($$SELECT FROM vast WHERE x > 40e100000$$, 'synopsis', 1);

-- Reading stored text back would run a domain's checks, so such a column goes unused.
CREATE FUNCTION noisy(int) RETURNS bool LANGUAGE plpgsql AS 'BEGIN RETURN true; END';
CREATE DOMAIN checked AS int CHECK (noisy(VALUE));
CREATE TABLE nested AS SELECT ARRAY[g::checked] AS x FROM generate_series(1, 3) g;
SELECT count(*) FROM est_analyze('{nested}');
CREATE OR REPLACE FUNCTION noisy(int) RETURNS bool LANGUAGE plpgsql AS 'BEGIN RAISE WARNING ''ran''; RETURN true; END';
SELECT note FROM est_compare('SELECT FROM nested WHERE cardinality(x) = 1') WHERE model = 'synopsis';
SELECT stale FROM est_synopses WHERE rel = 'nested'::regclass;

SELECT est_forget(ARRAY(SELECT oid::regclass FROM pg_class WHERE relnamespace = 'typed'::regnamespace AND relkind = 'r')) > 0 AS forgotten;
DROP SCHEMA typed CASCADE;
