CREATE FUNCTION est_bind(query text, params text[])
RETURNS text
AS 'MODULE_PATHNAME', 'est_bind_wrapper' LANGUAGE C STABLE STRICT PARALLEL UNSAFE;
COMMENT ON FUNCTION est_bind(text, text[]) IS 'a query with typed, quoted values in the place of $1 and so on';

CREATE FUNCTION est_report(query text)
RETURNS SETOF text
AS 'MODULE_PATHNAME', 'est_report_wrapper' LANGUAGE C VOLATILE STRICT PARALLEL UNSAFE ROWS 30;
COMMENT ON FUNCTION est_report(text) IS 'a query''s plan, what is wrong in it, and what to type';

CREATE FUNCTION est_report(query text, time_budget interval)
RETURNS SETOF text
AS 'MODULE_PATHNAME', 'est_report_within_wrapper' LANGUAGE C VOLATILE STRICT PARALLEL UNSAFE ROWS 30;
COMMENT ON FUNCTION est_report(text, interval) IS 'the same report, in more or less time than 10 s';

CREATE FUNCTION est_race(query text)
RETURNS TABLE (mode text, planning_ms float8, run_ms float8, rows bigint, note text, plan text)
AS 'MODULE_PATHNAME', 'est_race_wrapper' LANGUAGE C VOLATILE STRICT PARALLEL UNSAFE ROWS 2;
COMMENT ON FUNCTION est_race(text) IS 'the times of a query''s stock plan and of its steered plan';
