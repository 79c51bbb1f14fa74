CREATE FUNCTION est_steer(mode text) RETURNS text
AS 'MODULE_PATHNAME', 'est_steer_wrapper' LANGUAGE C VOLATILE STRICT PARALLEL UNSAFE;
COMMENT ON FUNCTION est_steer(text) IS 'sets this connection''s steering to off, watch, auto or on';

CREATE FUNCTION est_statement_rows()
RETURNS TABLE (
    queryid bigint, query text, calls bigint, stock_ms float8, steered_ms float8,
    node text, planner float8, actual float8, q_error float8, state text
)
AS 'MODULE_PATHNAME', 'est_statement_rows_wrapper' LANGUAGE C VOLATILE PARALLEL UNSAFE ROWS 20;
COMMENT ON FUNCTION est_statement_rows() IS 'internal: the rows of est_statements';

CREATE VIEW est_statements AS SELECT * FROM est_statement_rows();
COMMENT ON VIEW est_statements IS 'slow statements, their worst misestimate, and what steering has done for them';
GRANT SELECT ON est_statements TO PUBLIC;

CREATE FUNCTION est_statements_reset() RETURNS bigint
AS 'MODULE_PATHNAME', 'est_statements_reset_wrapper' LANGUAGE C VOLATILE PARALLEL UNSAFE;
COMMENT ON FUNCTION est_statements_reset() IS 'forgets recorded statements, and returns how many';
