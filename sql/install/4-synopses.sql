-- It holds copies of users' rows. Only the functions below read it, and they check privileges first.
CREATE TABLE est_synopsis_store (
    rel regclass PRIMARY KEY,
    built_at timestamptz NOT NULL,
    partners regclass[] NOT NULL,
    baseline float8[] NOT NULL,
    data bytea NOT NULL
);
COMMENT ON TABLE est_synopsis_store IS 'internal: the synopses that est_analyze stores';
ALTER TABLE est_synopsis_store ALTER data SET STORAGE EXTERNAL, ALTER data SET STATISTICS 0;

-- Default privileges may have granted it to someone.
DO $$
DECLARE
    grantee text;
BEGIN
    FOR grantee IN
        SELECT DISTINCT CASE item.grantee WHEN 0 THEN 'PUBLIC' ELSE item.grantee::regrole::text END
        FROM pg_class, aclexplode(relacl) item
        WHERE oid = 'est_synopsis_store'::regclass AND item.grantee <> relowner
    LOOP
        EXECUTE format('REVOKE ALL ON est_synopsis_store FROM %s', grantee);
    END LOOP;
END
$$;

-- A dump names each table, so it must leave out those that a restore will not have.
SELECT pg_extension_config_dump(
    'est_synopsis_store',
    $$WHERE rel IN (SELECT oid FROM pg_catalog.pg_class WHERE relpersistence <> 't')$$
);

CREATE FUNCTION est_synopsis_changed()
RETURNS trigger
AS 'MODULE_PATHNAME', 'est_synopsis_changed_wrapper' LANGUAGE C VOLATILE PARALLEL UNSAFE;
COMMENT ON FUNCTION est_synopsis_changed() IS 'internal: drops cached synopses';

CREATE TRIGGER changed AFTER INSERT OR UPDATE OR DELETE OR TRUNCATE ON est_synopsis_store
    FOR EACH STATEMENT EXECUTE FUNCTION est_synopsis_changed();
ALTER TABLE est_synopsis_store ENABLE ALWAYS TRIGGER changed;

CREATE FUNCTION est_analyze(rels regclass[] DEFAULT NULL, queries text[] DEFAULT NULL)
RETURNS TABLE (rel regclass, rows bigint, stored_rows bigint, bytes bigint, joins int)
AS 'MODULE_PATHNAME', 'est_analyze_wrapper' LANGUAGE C VOLATILE PARALLEL UNSAFE ROWS 10;
COMMENT ON FUNCTION est_analyze(regclass[], text[]) IS 'builds and stores synopses';

CREATE FUNCTION est_forget(rels regclass[] DEFAULT NULL)
RETURNS bigint
AS 'MODULE_PATHNAME', 'est_forget_wrapper' LANGUAGE C VOLATILE PARALLEL UNSAFE;
COMMENT ON FUNCTION est_forget(regclass[]) IS 'removes synopses, and returns how many';
