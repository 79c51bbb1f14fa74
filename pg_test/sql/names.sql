-- Another encoding, another schema, no search path, and names that need quotes.
\set home :DBNAME
CREATE DATABASE regress_latin1 ENCODING 'LATIN1' LC_COLLATE 'C' LC_CTYPE 'C' TEMPLATE template0;
\c regress_latin1
SET client_encoding = 'UTF8';
CREATE SCHEMA "Est ""x""";
CREATE EXTENSION pg_cardest SCHEMA "Est ""x""";
CREATE SCHEMA "año 1";
CREATE TABLE "año 1"."Señor's ""t""" AS
SELECT (ARRAY['é', 'ñ', 'ü', 'ß'])[1 + g % 4] AS "país; --", g % 4 AS "select" FROM generate_series(1, 400) g;
ANALYZE "año 1"."Señor's ""t""";

-- An operator on the path must not be taken for the built-in one.
CREATE FUNCTION public.trap(oid, oid) RETURNS boolean LANGUAGE sql AS 'SELECT 1 / 0 = 1';
CREATE OPERATOR public.= (LEFTARG = oid, RIGHTARG = oid, FUNCTION = public.trap);
SET search_path = public, pg_catalog;
\set t '"año 1"."Señor''s ""t"""'
\set query 'SELECT * FROM ' :t ' WHERE "país; --" = ''ñ'' AND "select" = 1'
SELECT "Est ""x""".est_join_card(:'t', 'país; --', :'t', '"país; --"'), "Est ""x""".est_rows(:'query');
SELECT "Est ""x""".est_profile(:'t') #> '{columns,"país; --",common_values}' AS "values";
SELECT "Est ""x""".est_project_size(:'t', '{país}');
SELECT rel, rows FROM "Est ""x""".est_analyze(queries => ARRAY[:'query']);
SET search_path = '';
SELECT node, estimate FROM "Est ""x""".est_explain(:'query', model => 'synopsis');
SELECT col FROM "Est ""x""".est_columns;
SELECT fix FROM "Est ""x""".est_advise(:'query') \gexec
SELECT "Est ""x""".est_rows(:'query', 'planner');
SELECT "Est ""x""".est_forget();
DROP EXTENSION pg_cardest;
\c :home
DROP DATABASE regress_latin1;
