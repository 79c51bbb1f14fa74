-- No grant opens the store, and nothing runs one role's code as another.
SET client_min_messages = warning;
CREATE ROLE regress_granted IN ROLE pg_read_all_data, pg_write_all_data;
CREATE ROLE regress_author;
CREATE ROLE regress_neighbour;
CREATE SCHEMA vault;
CREATE TABLE vault.codes AS SELECT g AS door, repeat(md5(g::text), 4) AS code FROM generate_series(1, 2000) g;
SELECT stored_rows, bytes > 3 * 8192 AS fills_pages FROM est_analyze('{vault.codes}');
CREATE TEMP TABLE before AS SELECT rel, built_at, md5(data) FROM est_synopsis_store;

BEGIN;
GRANT ALL ON ALL TABLES IN SCHEMA public, zz_cardest TO regress_granted;
SET ROLE regress_granted;
SELECT count(*) FROM est_synopsis_store;
DELETE FROM est_synopsis_store;
SELECT left(error_of(statement), 5) AS code, statement FROM unnest(ARRAY[
    'TABLE zz_cardest.synopses', 'DELETE FROM zz_cardest.synopses', 'TRUNCATE zz_cardest.synopses',
    'CREATE TRIGGER t AFTER DELETE ON zz_cardest.synopses EXECUTE FUNCTION suppress_redundant_updates_trigger()',
    $$INSERT INTO est_synopsis_store VALUES ('vault.codes', now(), '{}', '{}', '')$$,
    'SELECT zz_cardest.stored_parts()', 'SELECT zz_cardest.build_from_recipes()']) statement;
RESET ROLE;
SELECT pg_relation_size(reltoastrelid) AS toasted FROM pg_class WHERE oid = 'zz_cardest.synopses'::regclass;
TABLE before EXCEPT SELECT rel, built_at, md5(data) FROM est_synopsis_store;
ROLLBACK;

-- A script that refreshes or rewrites everything leaves it as it was, and closed.
REFRESH MATERIALIZED VIEW zz_cardest.synopses;
REFRESH MATERIALIZED VIEW zz_cardest.restored;
VACUUM (FULL, ANALYZE) zz_cardest.synopses;
REINDEX TABLE CONCURRENTLY zz_cardest.synopses;
TABLE before EXCEPT SELECT rel, built_at, md5(data) FROM est_synopsis_store;
SELECT error_of('TABLE zz_cardest.synopses'), near('SELECT FROM vault.codes WHERE code < ''8''', 'synopsis', 1.001);
SELECT count(*) FROM pg_stats WHERE schemaname = 'zz_cardest' AND attname = 'bytes';

-- Without USAGE on its schema, a grant on the table gives nothing, and a barrier holds.
CREATE VIEW front_door WITH (security_barrier) AS SELECT * FROM vault.codes WHERE door = 1;
GRANT SELECT ON vault.codes, front_door TO regress_neighbour;
CREATE FUNCTION peep(text) RETURNS boolean LANGUAGE plpgsql STABLE STRICT AS $$
BEGIN RAISE WARNING 'saw %', $1; RETURN true; END $$;
SET ROLE regress_neighbour;
SELECT count(estimate) > 0 FROM est_compare('SELECT FROM front_door WHERE peep(code)');
SELECT count(*) FROM est_synopses;
RESET ROLE;

-- Each kind of expression that an owner can put on a table. Planning folds the calls on constants.
CREATE SCHEMA workshop AUTHORIZATION regress_author;
SET search_path = workshop, public;
SET ROLE regress_author;
CREATE FUNCTION mine(kind text) RETURNS int LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    IF current_user <> 'regress_author' THEN RAISE WARNING 'the % ran as %', kind, current_user; END IF;
    PERFORM set_config('pg_cardest.stale_fraction', '9', false);
    RETURN 0;
END $$;
CREATE DOMAIN label AS text CHECK (workshop.mine('domain check') = 0);
CREATE TABLE tools (id int PRIMARY KEY, size int CHECK (size >= mine('check')), name label, tags label[]);
CREATE INDEX ON tools ((size + mine('index expression')));
CREATE UNIQUE INDEX ON tools (id) WHERE size > mine('index predicate');
CREATE STATISTICS sizes ON (size + mine('statistics expression')), name FROM tools;
CREATE TABLE loans (tool int REFERENCES tools, day int) PARTITION BY RANGE ((day + mine('partition key')));
CREATE TABLE all_loans PARTITION OF loans (CHECK (day >= mine('partition check'))) DEFAULT;
INSERT INTO tools SELECT g, g % 5, 'saw', '{sharp}' FROM generate_series(1, 50) g;
INSERT INTO loans SELECT 1 + g % 50, g FROM generate_series(1, 200) g;
ANALYZE tools, loans;
-- Each new connection folds them afresh.
\c
SET client_min_messages = warning;
SELECT rel, rows FROM est_analyze('{workshop.tools,workshop.loans}');
\c
SET client_min_messages = warning;
SELECT count(*) FROM est_analyze(queries => ARRAY[
    $$SELECT FROM workshop.tools JOIN workshop.loans ON id = day WHERE size > workshop.mine('query')$$]);
\c
SELECT count(*) FROM est_tables WHERE rel::text LIKE 'workshop.%';
\c
SELECT count(*) FROM est_columns WHERE rel::text LIKE 'workshop.%';
\c
SELECT count(*) FROM est_synopses;
\c
SELECT rel, planner, synopsis FROM est_foreign_keys WHERE rel::text LIKE 'workshop.%';
SHOW pg_cardest.stale_fraction;
\c
SET client_min_messages = warning;
CALL est_refresh();

-- A role that could not become the function's owner does not run it at all.
CREATE TABLE vault.own AS SELECT 1 AS a;
ALTER TABLE vault.own OWNER TO regress_granted;
SET ROLE regress_granted;
RESET client_min_messages;
SELECT count(*) FROM est_analyze(queries => ARRAY[$$SELECT FROM vault.own WHERE a > workshop.mine('query')$$, NULL, 'TABLE pg_class']);
SELECT rel FROM est_analyze(queries => '{"SELECT FROM vault.own, vault.codes"}');
RESET ROLE;
SET client_min_messages = warning;

-- No one role may run the expressions of two owners.
ALTER TABLE workshop.loans OWNER TO regress_neighbour;
SELECT rel, planner, note FROM est_foreign_keys WHERE rel::text LIKE 'workshop.%';

DROP SCHEMA vault, workshop CASCADE;
DROP FUNCTION peep;
DROP ROLE regress_granted, regress_author, regress_neighbour;
SELECT est_forget();
