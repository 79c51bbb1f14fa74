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
