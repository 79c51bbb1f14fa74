-- Programs rely on every line here. A release may add to the list, and may add arguments and
-- columns at the end of a line; it may change nothing else.
\pset format unaligned
\pset tuples_only on
CREATE TEMP VIEW members AS
SELECT classid, objid FROM pg_depend
WHERE deptype = 'e' AND refobjid = (SELECT oid FROM pg_extension WHERE extname = 'pg_cardest');

SELECT replace(format('%s(%s) -> %s [%s%s]', proname, pg_get_function_arguments(oid), pg_get_function_result(oid),
    provolatile, proparallel), 'double precision', 'float8') COLLATE "C"
FROM pg_proc JOIN members ON objid = oid AND classid = 'pg_proc'::regclass
WHERE pronamespace = 'public'::regnamespace ORDER BY 1;

SELECT format('%s (%s)', relname, string_agg(attname || ' ' || atttypid::regtype, ', ' ORDER BY attnum))
FROM pg_class c JOIN members ON objid = c.oid AND classid = 'pg_class'::regclass
JOIN pg_attribute ON attrelid = c.oid AND attnum > 0
WHERE relnamespace = 'public'::regnamespace GROUP BY relname ORDER BY relname;

SELECT oid::regoperator FROM pg_operator JOIN members ON objid = oid AND classid = 'pg_operator'::regclass ORDER BY oid;
SELECT name, operations, base FROM est_models;
SELECT name, setting, unit FROM pg_settings WHERE name LIKE 'pg\_cardest.%' ORDER BY name COLLATE "C";

-- Every object has a comment.
SELECT pg_describe_object(classid, objid, 0) FROM members
WHERE obj_description(objid, classid::regclass::text) IS NULL
    AND objid NOT IN (SELECT oid FROM pg_type WHERE typrelid <> 0 OR typelem <> 0);

-- Every version that was ever released has a way to this one.
SELECT count(*) FROM pg_extension_update_paths('pg_cardest')
WHERE target = (SELECT default_version FROM pg_available_extensions WHERE name = 'pg_cardest') AND path IS NULL;
