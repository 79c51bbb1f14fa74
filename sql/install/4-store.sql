-- The extension's own schema. A pg_dump -n never takes it, and no GRANT on the user's schemas covers it.
-- Its name sorts last, so that a restore builds the synopses after it has refreshed other materialized views.
CREATE SCHEMA zz_cardest;
COMMENT ON SCHEMA zz_cardest IS 'internal: where pg_cardest keeps its synopses';

CREATE FUNCTION zz_cardest.stored_parts()
RETURNS TABLE (rel oid, part int, version bigint, bytes bytea)
AS 'MODULE_PATHNAME', 'est_stored_parts_wrapper' LANGUAGE C VOLATILE PARALLEL UNSAFE;
COMMENT ON FUNCTION zz_cardest.stored_parts() IS 'internal: keeps the store as it is through a REFRESH';

-- It holds copies of users' rows. As it is never populated, only the library can read or write it.
CREATE MATERIALIZED VIEW zz_cardest.synopses USING heap AS SELECT * FROM zz_cardest.stored_parts() WITH NO DATA;
COMMENT ON MATERIALIZED VIEW zz_cardest.synopses IS 'internal: the synopses that est_analyze stores';
ALTER MATERIALIZED VIEW zz_cardest.synopses ALTER bytes SET STORAGE PLAIN, ALTER bytes SET STATISTICS 0;
CREATE INDEX synopses_parts ON zz_cardest.synopses (rel, part);

-- A dump holds a recipe for each synopsis, made as it is taken. No publication carries an unlogged table.
CREATE UNLOGGED TABLE zz_cardest.recipes (recipe text) USING heap;
COMMENT ON TABLE zz_cardest.recipes IS 'internal: the synopses that a restore has yet to build';

CREATE FUNCTION zz_cardest.current_recipes()
RETURNS SETOF text
AS 'MODULE_PATHNAME', 'est_current_recipes_wrapper' LANGUAGE C STABLE PARALLEL UNSAFE ROWS 10;
COMMENT ON FUNCTION zz_cardest.current_recipes() IS 'internal: the tables and joins of the synopses, by name';

SELECT pg_extension_config_dump('zz_cardest.recipes', 'UNION ALL SELECT * FROM zz_cardest.current_recipes()');

-- A dump ends with a REFRESH of this view, which builds from the recipes.
CREATE FUNCTION zz_cardest.build_from_recipes()
RETURNS bigint
AS 'MODULE_PATHNAME', 'est_build_from_recipes_wrapper' LANGUAGE C VOLATILE PARALLEL UNSAFE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp;
COMMENT ON FUNCTION zz_cardest.build_from_recipes() IS 'internal: builds the synopses that a restore has asked for';

CREATE MATERIALIZED VIEW zz_cardest.restored AS SELECT zz_cardest.build_from_recipes() AS synopses;
COMMENT ON MATERIALIZED VIEW zz_cardest.restored IS 'internal: how many synopses the last restore built';

SELECT pg_extension_config_dump('zz_cardest.restored', '');

-- The store as release 0.1.0 had it, which its dumps copy into. Whatever is granted, only its owner sees or changes a row.
CREATE FUNCTION zz_cardest.stored_synopses()
RETURNS TABLE (rel regclass, built_at timestamptz, partners regclass[], baseline float8[], data bytea)
AS 'MODULE_PATHNAME', 'est_stored_synopses_wrapper' LANGUAGE C STABLE PARALLEL UNSAFE ROWS 10;
COMMENT ON FUNCTION zz_cardest.stored_synopses() IS 'internal: the rows of est_synopsis_store';

CREATE VIEW est_synopsis_store AS SELECT * FROM zz_cardest.stored_synopses();
COMMENT ON VIEW est_synopsis_store IS 'internal: the stored synopses, a row each';

CREATE OR REPLACE FUNCTION est_synopsis_changed()
RETURNS trigger
AS 'MODULE_PATHNAME', 'est_synopsis_changed_wrapper' LANGUAGE C VOLATILE PARALLEL UNSAFE;
COMMENT ON FUNCTION est_synopsis_changed() IS 'internal: passes a change to est_synopsis_store on to the store';

CREATE TRIGGER changed INSTEAD OF INSERT OR UPDATE OR DELETE ON est_synopsis_store
    FOR EACH ROW EXECUTE FUNCTION est_synopsis_changed();

-- Default privileges may have granted these to someone.
DO $$
DECLARE
    revocation text;
BEGIN
    FOR revocation IN
        SELECT DISTINCT format(
            'REVOKE ALL ON %s FROM %s', object, CASE item.grantee WHEN 0 THEN 'PUBLIC' ELSE item.grantee::regrole::text END
        )
        FROM (
            SELECT oid::regclass::text, relowner, relacl FROM pg_catalog.pg_class
            WHERE relnamespace = 'zz_cardest'::regnamespace::oid OR oid = 'est_synopsis_store'::regclass::oid
            UNION ALL
            SELECT 'SCHEMA zz_cardest', nspowner, nspacl FROM pg_catalog.pg_namespace WHERE nspname = 'zz_cardest'
            UNION ALL
            SELECT 'FUNCTION ' || oid::regprocedure::text, proowner, coalesce(proacl, acldefault('f', proowner))
            FROM pg_catalog.pg_proc WHERE oid = 'zz_cardest.build_from_recipes()'::regprocedure::oid
        ) objects (object, owner, acl), aclexplode(acl) item
        WHERE item.grantee <> owner
    LOOP
        EXECUTE revocation;
    END LOOP;
END
$$;

-- Any role may take a dump.
GRANT USAGE ON SCHEMA zz_cardest TO PUBLIC;
GRANT SELECT ON zz_cardest.recipes TO PUBLIC;
GRANT EXECUTE ON FUNCTION zz_cardest.current_recipes() TO PUBLIC;

-- The database's owner may restore one, and may ANALYZE any of its tables anyway.
GRANT INSERT ON zz_cardest.recipes TO pg_database_owner;
GRANT EXECUTE ON FUNCTION zz_cardest.build_from_recipes() TO pg_database_owner;
ALTER MATERIALIZED VIEW zz_cardest.restored OWNER TO pg_database_owner;

