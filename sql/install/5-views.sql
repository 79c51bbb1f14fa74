CREATE FUNCTION est_model_rows()
RETURNS TABLE (name text, assumes text, source text, operations text[], base text)
AS 'MODULE_PATHNAME', 'est_model_rows_wrapper' LANGUAGE C STABLE PARALLEL SAFE ROWS 10;
COMMENT ON FUNCTION est_model_rows() IS 'internal: the rows of est_models';

CREATE VIEW est_models AS SELECT * FROM est_model_rows();
COMMENT ON VIEW est_models IS 'the models; an operation that one does not define comes from its base';

CREATE FUNCTION est_table_rows(rel oid)
RETURNS TABLE (rows float8, blocks float8, note text)
AS 'MODULE_PATHNAME', 'est_table_rows_wrapper' LANGUAGE C STABLE STRICT PARALLEL UNSAFE ROWS 1;
COMMENT ON FUNCTION est_table_rows(oid) IS 'internal: the rows of est_tables';

CREATE VIEW est_tables AS
SELECT c.oid::regclass AS rel, t.rows, t.blocks, a.analyzed_at,
    date_trunc('second', statement_timestamp() - a.analyzed_at) AS age,
    pg_stat_get_mod_since_analyze(c.oid) AS rows_changed, t.note
FROM pg_class c,
    est_table_rows(c.oid) t,
    date_trunc('second', greatest(pg_stat_get_last_analyze_time(c.oid), pg_stat_get_last_autoanalyze_time(c.oid)))
        a (analyzed_at)
WHERE c.relkind IN ('r', 'p', 'm', 'f');
COMMENT ON VIEW est_tables IS 'each table''s size, and how old its statistics are';

CREATE FUNCTION est_column_rows(rel oid)
RETURNS TABLE (
    col text, distinct_values float8, null_share float8, skew float8,
    entropy float8, top_share float8, uniformity_error float8, note text
)
AS 'MODULE_PATHNAME', 'est_column_rows_wrapper' LANGUAGE C STABLE STRICT PARALLEL UNSAFE ROWS 10;
COMMENT ON FUNCTION est_column_rows(oid) IS 'internal: the rows of est_columns';

CREATE VIEW est_columns AS
SELECT c.oid::regclass AS rel, columns.*
FROM pg_class c, est_column_rows(c.oid) columns
WHERE c.relkind IN ('r', 'p', 'm', 'f');
COMMENT ON VIEW est_columns IS 'each column''s distinct values and skew';

CREATE FUNCTION est_foreign_key_rows(rel oid, columns int2[], referenced oid, referenced_columns int2[])
RETURNS TABLE (
    planner float8, textbook float8, chen_yu float8, hypergeometric float8,
    legendre float8, frequency float8, synopsis float8, note text
)
AS 'MODULE_PATHNAME', 'est_foreign_key_rows_wrapper' LANGUAGE C STABLE STRICT PARALLEL UNSAFE ROWS 1;
COMMENT ON FUNCTION est_foreign_key_rows(oid, int2[], oid, int2[]) IS 'internal: the rows of est_foreign_keys';

CREATE VIEW est_foreign_keys AS
SELECT conname::text AS name, conrelid::regclass AS rel, confrelid::regclass AS referenced, sizes.*
FROM pg_constraint, est_foreign_key_rows(conrelid, conkey, confrelid, confkey) sizes
WHERE contype = 'f' AND conparentid = 0;
COMMENT ON VIEW est_foreign_keys IS 'each foreign key''s join size, by the planner and by the models';

CREATE FUNCTION est_synopsis_rows()
RETURNS TABLE (
    rel regclass, stored_rows bigint, bytes bigint,
    built_at timestamptz, rows_changed bigint, stale boolean, note text
)
AS 'MODULE_PATHNAME', 'est_synopsis_rows_wrapper' LANGUAGE C STABLE PARALLEL UNSAFE ROWS 10;
COMMENT ON FUNCTION est_synopsis_rows() IS 'internal: the rows of est_synopses';

CREATE VIEW est_synopses AS SELECT * FROM est_synopsis_rows();
COMMENT ON VIEW est_synopses IS 'the size, age and staleness of each synopsis';

GRANT SELECT ON est_models, est_tables, est_columns, est_foreign_keys, est_synopses TO PUBLIC;
