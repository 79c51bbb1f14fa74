CREATE FUNCTION est_analyze(rels regclass[] DEFAULT NULL, queries text[] DEFAULT NULL)
RETURNS TABLE (rel regclass, rows bigint, stored_rows bigint, bytes bigint, joins int)
AS 'MODULE_PATHNAME', 'est_analyze_wrapper' LANGUAGE C VOLATILE PARALLEL UNSAFE ROWS 10;
COMMENT ON FUNCTION est_analyze(regclass[], text[]) IS 'builds and stores synopses';

CREATE FUNCTION est_forget(rels regclass[] DEFAULT NULL)
RETURNS bigint
AS 'MODULE_PATHNAME', 'est_forget_wrapper' LANGUAGE C VOLATILE PARALLEL UNSAFE;
COMMENT ON FUNCTION est_forget(regclass[]) IS 'removes synopses, and returns how many';
