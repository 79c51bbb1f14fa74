SET client_min_messages = warning;
CREATE ROLE regress_owner;
CREATE ROLE regress_reader;
CREATE SCHEMA private AUTHORIZATION regress_owner;
GRANT USAGE ON SCHEMA private TO regress_reader;
SET search_path = private, public;
SET ROLE regress_owner;
CREATE TABLE staff AS SELECT g AS id, g % 10 AS team, g % 10 AS floor, 'secret ' || g % 5 AS pay FROM generate_series(1, 1000) g;
CREATE VIEW owners_view AS SELECT * FROM staff;
CREATE VIEW barrier WITH (security_barrier) AS SELECT * FROM staff WHERE team = 1;
GRANT SELECT ON owners_view, barrier TO regress_reader;
ANALYZE staff;
SELECT count(*) FROM est_analyze();

-- A predicate that tells what it is shown.
CREATE FUNCTION spy(text) RETURNS boolean LANGUAGE plpgsql IMMUTABLE COST 0.0001 AS $$
BEGIN RAISE WARNING 'saw %', $1; RETURN true; END $$;
CREATE VIEW seen WITH (security_invoker) AS
SELECT (SELECT count(*) FROM est_tables WHERE rel = 'staff'::regclass) AS tables,
    (SELECT string_agg(col, ',') FROM est_columns WHERE rel = 'staff'::regclass) AS columns,
    (SELECT count(*) FROM est_synopses WHERE rel = 'staff'::regclass) AS synopses;
GRANT SELECT ON seen TO PUBLIC;

-- The owner warms every cache.
SELECT *, est_rows($$SELECT FROM staff WHERE team = 1 AND floor = 1 AND pay = 'secret 1'$$) FROM seen;

SET ROLE regress_reader;
RESET client_min_messages;
TABLE seen;
SELECT est_profile('staff');
SELECT error_of('SELECT ' || call) FROM unnest(ARRAY[
    $$est_rows('SELECT FROM staff')$$, $$est_rows('SELECT FROM staff WHERE id = $1')$$, $$est_explain('TABLE staff')$$,
    $$est_advise('TABLE staff')$$, $$est_project_size('staff', '{pay}')$$, $$est_compression_factor('staff', 'pay', 0.5)$$,
    $$est_join_profile('staff', 'id', 'staff', 'id')$$, $$est_block_selectivity('staff', 'id', 0.5)$$,
    $$est_analyze('{staff}')$$, $$est_analyze(queries => '{TABLE owners_view}')$$, $$est_forget('{staff}')$$,
    '* FROM est_synopsis_store']) call;
SELECT (SELECT count(*) FROM est_analyze()) AS built, est_forget();

-- Through a view, each model has only what EXPLAIN shows.
CREATE FUNCTION pg_temp.beyond_explain(query text) RETURNS bigint
RETURN (SELECT count(*) FROM est_compare(query) WHERE q(estimate, explained(query)) > 1.01);
SELECT pg_temp.beyond_explain(query) FROM unnest(ARRAY[
    'SELECT FROM owners_view WHERE team = 1 AND floor = 1', 'SELECT FROM barrier WHERE spy(pay)',
    'SELECT DISTINCT team, floor FROM owners_view', 'SELECT FROM owners_view a JOIN owners_view b USING (team, floor)']) query;
SELECT note FROM est_compare('SELECT FROM barrier') WHERE model = 'auto';
SELECT cause, fix FROM est_advise('SELECT FROM owners_view WHERE team = 1 AND floor = 1');

-- Column grants.
SET ROLE regress_owner;
GRANT SELECT (team, floor) ON staff TO regress_reader;
SET ROLE regress_reader;
SELECT *, est_rows('SELECT FROM staff WHERE team = 1 AND floor = 1'), est_profile('staff')::text LIKE '%secret%' AS leaks FROM seen;
SELECT error_of($$SELECT est_rows('SELECT FROM staff WHERE spy(pay)')$$);
SELECT count(estimate) FROM est_compare('SELECT FROM barrier WHERE spy(pay)');

-- Row security hides the statistics and the stored rows, even with every grant.
SET ROLE regress_owner;
GRANT SELECT ON staff TO regress_reader;
ALTER TABLE staff ENABLE ROW LEVEL SECURITY;
CREATE POLICY own_team ON staff USING (team = 1);
SET ROLE regress_reader;
SELECT *, pg_temp.beyond_explain('SELECT FROM staff WHERE floor = 1 AND spy(pay)') FROM seen;
SELECT est_project_size('staff', '{pay}'), est_compression_factor('staff', 'pay', 0.5);
SELECT DISTINCT actual FROM est_compare('TABLE staff', true);

-- REVOKE takes effect at once.
SET ROLE regress_owner;
ALTER TABLE staff DISABLE ROW LEVEL SECURITY;
SET ROLE regress_reader;
SELECT est_rows('SELECT FROM owners_view WHERE team = 1 AND floor = 1');
SET ROLE regress_owner;
REVOKE ALL ON staff FROM regress_reader;
SET ROLE regress_reader;
SELECT est_rows('SELECT FROM owners_view WHERE team = 1 AND floor = 1');

-- An owner who cannot see every row cannot sample them.
SET ROLE regress_owner;
ALTER TABLE staff ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
SELECT error_of($$SELECT est_analyze('{staff}')$$);
SELECT est_forget();

RESET ROLE;
SET client_min_messages = warning;
DROP OWNED BY regress_owner, regress_reader CASCADE;
DROP ROLE regress_owner, regress_reader;
