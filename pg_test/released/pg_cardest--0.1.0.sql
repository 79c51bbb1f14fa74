\echo Use "CREATE EXTENSION pg_cardest" to load this file. \quit

CREATE FUNCTION est_zipf_compression(
    rows float8, distinct_values float8, selectivity float8, zipf float8 DEFAULT 0, spreading float8 DEFAULT 1,
    filter_distinct float8 DEFAULT NULL
)
RETURNS float8
AS 'MODULE_PATHNAME', 'est_zipf_compression_wrapper' LANGUAGE C IMMUTABLE PARALLEL SAFE;
COMMENT ON FUNCTION est_zipf_compression(float8, float8, float8, float8, float8, float8) IS
    'share of a Zipf column''s distinct values that a selection leaves';

CREATE FUNCTION est_skewed_compression(distinct_values float8, selectivity float8)
RETURNS float8
AS 'MODULE_PATHNAME', 'est_skewed_compression_wrapper' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION est_skewed_compression(float8, float8) IS 'compression factor under total skew';

CREATE FUNCTION est_miss(rows float8, marked float8, drawn float8)
RETURNS float8
AS 'MODULE_PATHNAME', 'est_miss_wrapper' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION est_miss(float8, float8, float8) IS
    'chance that a draw without replacement misses every marked row';

CREATE FUNCTION est_sample_distinct(
    counts float8[], sample float8, with_replacement boolean DEFAULT false, OUT expected float8,
    OUT variance float8
)
RETURNS record
AS 'MODULE_PATHNAME', 'est_sample_distinct_wrapper' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION est_sample_distinct(float8[], float8, boolean) IS 'distinct values in a random sample';

CREATE FUNCTION est_common_values(left_distinct float8, right_distinct float8, domain float8)
RETURNS float8
AS 'MODULE_PATHNAME', 'est_common_values_wrapper' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION est_common_values(float8, float8, float8) IS 'values that two random subsets of a domain share';

CREATE FUNCTION est_chen_yu(rows float8[], domains float8[], relations float8[])
RETURNS float8
AS 'MODULE_PATHNAME', 'est_chen_yu_wrapper' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION est_chen_yu(float8[], float8[], float8[]) IS 'Chen and Yu''s size of a join graph';

CREATE FUNCTION est_gardy_puech(rows float8, kept_domain float8, full_domain float8)
RETURNS float8
AS 'MODULE_PATHNAME', 'est_gardy_puech_wrapper' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION est_gardy_puech(float8, float8, float8) IS 'size of a projection of a random relation';

CREATE FUNCTION est_join_vectors(
    p float8[], q float8[], left_rows float8, right_rows float8, OUT estimate float8, OUT low float8,
    OUT high float8, OUT mean float8, OUT distinct_values float8, OUT mean_distinct_values float8,
    OUT left_matched float8, OUT right_matched float8
)
RETURNS record
AS 'MODULE_PATHNAME', 'est_join_vectors_wrapper' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION est_join_vectors(float8[], float8[], float8, float8) IS 'join of two frequency vectors';

CREATE FUNCTION est_entropy(p float8[])
RETURNS float8
AS 'MODULE_PATHNAME', 'est_entropy_wrapper' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION est_entropy(float8[]) IS 'entropy of a frequency vector, in nats';

CREATE FUNCTION est_majorizes(p float8[], q float8[])
RETURNS boolean
AS 'MODULE_PATHNAME', 'est_majorizes_wrapper' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION est_majorizes(float8[], float8[]) IS 'whether p is at least as skewed as q';

CREATE FUNCTION est_max_error_histogram(counts float8[], max_error float8)
RETURNS TABLE (bucket int, first_value int, last_value int, rows float8, estimate float8, error float8)
AS 'MODULE_PATHNAME', 'est_max_error_histogram_wrapper' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION est_max_error_histogram(float8[], float8) IS
    'fewest buckets that put every count within max_error';

CREATE FUNCTION est_blocks(
    rows float8, row_bytes float8, block_bytes float8 DEFAULT 8192, header_bytes float8 DEFAULT 24
)
RETURNS float8
AS 'MODULE_PATHNAME', 'est_blocks_wrapper' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION est_blocks(float8, float8, float8, float8) IS 'blocks that rows fill';

CREATE FUNCTION est_blocks_touched(rows float8, blocks float8, selected float8)
RETURNS float8
AS 'MODULE_PATHNAME', 'est_blocks_touched_wrapper' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION est_blocks_touched(float8, float8, float8) IS 'blocks that hold a selected row';

CREATE FUNCTION est_index_join_blocks(rows float8, blocks float8, counts float8[])
RETURNS float8
AS 'MODULE_PATHNAME', 'est_index_join_blocks_wrapper' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION est_index_join_blocks(float8, float8, float8[]) IS
    'blocks read by one index look-up for each value';

CREATE FUNCTION est_buffer_misses(p float8[], buffer_blocks float8)
RETURNS float8
AS 'MODULE_PATHNAME', 'est_buffer_misses_wrapper' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION est_buffer_misses(float8[], float8) IS 'buffer misses for each request';

CREATE FUNCTION est_hash_overflow(p float8[], records float8, bucket_size float8)
RETURNS float8
AS 'MODULE_PATHNAME', 'est_hash_overflow_wrapper' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION est_hash_overflow(float8[], float8, float8) IS 'records that overflow their hash bucket';

CREATE FUNCTION est_false_drops(bits_set float8[], block_bits float8, bits_per_word float8)
RETURNS float8
AS 'MODULE_PATHNAME', 'est_false_drops_wrapper' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION est_false_drops(float8[], float8, float8) IS 'signature blocks that match a word which they lack';
CREATE TYPE est_series;

CREATE FUNCTION est_series_in(cstring)
RETURNS est_series
AS 'MODULE_PATHNAME', 'est_series_in_wrapper' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION est_series_in(cstring) IS 'input of est_series';

CREATE FUNCTION est_series_out(est_series)
RETURNS cstring
AS 'MODULE_PATHNAME', 'est_series_out_wrapper' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION est_series_out(est_series) IS 'output of est_series';

CREATE TYPE est_series (
    INPUT = est_series_in, OUTPUT = est_series_out, INTERNALLENGTH = VARIABLE, STORAGE = extended
);
COMMENT ON TYPE est_series IS 'a distribution as a series of Legendre polynomials';

CREATE FUNCTION est_series_add(est_series, est_series)
RETURNS est_series
AS 'MODULE_PATHNAME', 'est_series_add_wrapper' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION est_series_add(est_series, est_series) IS 'implements +';

CREATE FUNCTION est_series_subtract(est_series, est_series)
RETURNS est_series
AS 'MODULE_PATHNAME', 'est_series_subtract_wrapper' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION est_series_subtract(est_series, est_series) IS 'implements -';

CREATE OPERATOR + (LEFTARG = est_series, RIGHTARG = est_series, FUNCTION = est_series_add, COMMUTATOR = +);
COMMENT ON OPERATOR + (est_series, est_series) IS 'the series of both sets of rows';
CREATE OPERATOR - (LEFTARG = est_series, RIGHTARG = est_series, FUNCTION = est_series_subtract);
COMMENT ON OPERATOR - (est_series, est_series) IS 'the series without some of its rows';

CREATE FUNCTION est_legendre_step(est_series, float8, float8, float8, int)
RETURNS est_series
AS 'MODULE_PATHNAME', 'est_legendre_step_wrapper' LANGUAGE C IMMUTABLE PARALLEL SAFE;
COMMENT ON FUNCTION est_legendre_step(est_series, float8, float8, float8, int) IS 'transition of est_legendre';

CREATE AGGREGATE est_legendre(x float8, low float8, high float8, degree int) (
    SFUNC = est_legendre_step, STYPE = est_series, COMBINEFUNC = est_series_add, PARALLEL = SAFE
);
COMMENT ON AGGREGATE est_legendre(float8, float8, float8, int) IS 'the series of where the rows lie';

CREATE FUNCTION est_legendre_distinct_step(est_series, float8, float8, float8, int, float8)
RETURNS est_series
AS 'MODULE_PATHNAME', 'est_legendre_distinct_step_wrapper' LANGUAGE C IMMUTABLE PARALLEL SAFE;
COMMENT ON FUNCTION est_legendre_distinct_step(est_series, float8, float8, float8, int, float8) IS
    'transition of est_legendre_distinct';

CREATE AGGREGATE est_legendre_distinct(x float8, low float8, high float8, degree int, delta float8) (
    SFUNC = est_legendre_distinct_step, STYPE = est_series, COMBINEFUNC = est_series_add, PARALLEL = SAFE
);
COMMENT ON AGGREGATE est_legendre_distinct(float8, float8, float8, int, float8) IS
    'the series of where distinct values lie; give it each value once';

CREATE FUNCTION est_series_fraction(series est_series, "from" float8, "to" float8)
RETURNS float8
AS 'MODULE_PATHNAME', 'est_series_fraction_wrapper' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION est_series_fraction(est_series, float8, float8) IS 'share of the rows in a range';

CREATE FUNCTION est_series_coefficients(series est_series)
RETURNS float8[]
AS 'MODULE_PATHNAME', 'est_series_coefficients_wrapper' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION est_series_coefficients(est_series) IS 'canonical coefficients, from degree 0 up';

CREATE FUNCTION est_series_values(distinct_series est_series, delta float8)
RETURNS float8[]
AS 'MODULE_PATHNAME', 'est_series_values_wrapper' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION est_series_values(est_series, float8) IS
    'values read back from a series of distinct values (Algorithm 1)';

CREATE FUNCTION est_series_observe(distinct_series est_series, x float8, delta float8)
RETURNS est_series
AS 'MODULE_PATHNAME', 'est_series_observe_wrapper' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION est_series_observe(est_series, float8, float8) IS
    'a series of distinct values after one more row (Algorithm 2)';

CREATE FUNCTION est_series_join(
    left_rows est_series, left_distinct est_series, right_rows est_series, right_distinct est_series
)
RETURNS float8
AS 'MODULE_PATHNAME', 'est_series_join_wrapper' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION est_series_join(est_series, est_series, est_series, est_series) IS
    'rows of an equijoin, from the series of both columns';
-- These are PARALLEL UNSAFE because they start subtransactions, which a parallel query cannot.

CREATE FUNCTION est_compression_factor(
    rel regclass, col text, selectivity float8, model text DEFAULT 'auto', filter_col text DEFAULT NULL
)
RETURNS float8
AS 'MODULE_PATHNAME', 'est_compression_factor_wrapper' LANGUAGE C STABLE PARALLEL UNSAFE;
COMMENT ON FUNCTION est_compression_factor(regclass, text, float8, text, text) IS
    'share of a column''s distinct values that a selection leaves';

CREATE FUNCTION est_join_compression(
    rel regclass, col text, join_col text, other_rel regclass, other_col text, model text DEFAULT 'auto'
)
RETURNS float8
AS 'MODULE_PATHNAME', 'est_join_compression_wrapper' LANGUAGE C STABLE STRICT PARALLEL UNSAFE;
COMMENT ON FUNCTION est_join_compression(regclass, text, text, regclass, text, text) IS
    'share of a column''s distinct values that a join or semijoin leaves';

CREATE FUNCTION est_join_card(
    left_rel regclass, left_col text, right_rel regclass, right_col text, model text DEFAULT 'auto'
)
RETURNS float8
AS 'MODULE_PATHNAME', 'est_join_card_wrapper' LANGUAGE C STABLE STRICT PARALLEL UNSAFE;
COMMENT ON FUNCTION est_join_card(regclass, text, regclass, text, text) IS 'rows of an equijoin';

CREATE FUNCTION est_join_card(
    left_rel regclass, left_col text[], right_rel regclass, right_col text[], model text DEFAULT 'auto'
)
RETURNS float8
AS 'MODULE_PATHNAME', 'est_join_card_of_arrays_wrapper' LANGUAGE C STABLE STRICT PARALLEL UNSAFE;
COMMENT ON FUNCTION est_join_card(regclass, text[], regclass, text[], text) IS
    'rows of an equijoin on several columns';

CREATE FUNCTION est_project_size(rel regclass, cols text[], model text DEFAULT 'auto')
RETURNS float8
AS 'MODULE_PATHNAME', 'est_project_size_wrapper' LANGUAGE C STABLE STRICT PARALLEL UNSAFE;
COMMENT ON FUNCTION est_project_size(regclass, text[], text) IS 'rows of SELECT DISTINCT cols';

CREATE FUNCTION est_join_profile(
    left_rel regclass, left_col text, right_rel regclass, right_col text, OUT estimate float8, OUT low float8,
    OUT high float8, OUT distinct_values float8, OUT left_matched float8, OUT right_matched float8,
    OUT index_blocks float8
)
RETURNS record
AS 'MODULE_PATHNAME', 'est_join_profile_wrapper' LANGUAGE C STABLE STRICT PARALLEL UNSAFE;
COMMENT ON FUNCTION est_join_profile(regclass, text, regclass, text) IS 'size, bounds and cost of an equijoin';

CREATE FUNCTION est_block_selectivity(rel regclass, col text, selectivity float8)
RETURNS float8
AS 'MODULE_PATHNAME', 'est_block_selectivity_wrapper' LANGUAGE C STABLE STRICT PARALLEL UNSAFE;
COMMENT ON FUNCTION est_block_selectivity(regclass, text, float8) IS
    'share of a table''s blocks that a range filter touches';

CREATE FUNCTION est_profile(rel regclass)
RETURNS jsonb
AS 'MODULE_PATHNAME', 'est_profile_wrapper' LANGUAGE C STABLE STRICT PARALLEL UNSAFE;
COMMENT ON FUNCTION est_profile(regclass) IS 'the profile that the models see';

CREATE FUNCTION est_rows(query text, model text DEFAULT 'auto')
RETURNS float8
AS 'MODULE_PATHNAME', 'est_rows_wrapper' LANGUAGE C STABLE STRICT PARALLEL UNSAFE;
COMMENT ON FUNCTION est_rows(text, text) IS 'rows that a query returns';

CREATE FUNCTION est_compare(query text, run boolean DEFAULT false)
RETURNS TABLE (model text, estimate float8, low float8, high float8, actual float8, q_error float8, note text)
AS 'MODULE_PATHNAME', 'est_compare_wrapper' LANGUAGE C VOLATILE STRICT PARALLEL UNSAFE ROWS 10;
COMMENT ON FUNCTION est_compare(text, boolean) IS 'each model''s estimate of a query';

CREATE FUNCTION est_explain(query text, run boolean DEFAULT false, model text DEFAULT 'auto')
RETURNS TABLE (
    id int, parent int, node text, planner float8,
    estimate float8, actual float8, q_planner float8, q_estimate float8, note text
)
AS 'MODULE_PATHNAME', 'est_explain_wrapper' LANGUAGE C VOLATILE STRICT PARALLEL UNSAFE ROWS 10;
COMMENT ON FUNCTION est_explain(text, boolean, text) IS 'a query''s plan, with a model''s rows beside the planner''s';

CREATE FUNCTION est_advise(query text, threshold float8 DEFAULT 3, time_budget interval DEFAULT '10 s')
RETURNS TABLE (node text, cause text, q_error float8, detail text, fix text)
AS 'MODULE_PATHNAME', 'est_advise_wrapper' LANGUAGE C VOLATILE STRICT PARALLEL UNSAFE ROWS 2;
COMMENT ON FUNCTION est_advise(text, float8, interval) IS
    'causes of the planner''s misestimates, and the statements that mend them';

CREATE FUNCTION est_score(queries text[], actual float8[] DEFAULT NULL)
RETURNS TABLE (
    model text, queries bigint, p50 float8, p90 float8,
    p95 float8, p99 float8, max float8, geomean float8, ms float8
)
AS 'MODULE_PATHNAME', 'est_score_wrapper' LANGUAGE C VOLATILE PARALLEL UNSAFE ROWS 10;
COMMENT ON FUNCTION est_score(text[], float8[]) IS 'each model''s q-errors over many queries';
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
