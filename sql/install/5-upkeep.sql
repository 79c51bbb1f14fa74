CREATE PROCEDURE est_refresh()
AS 'MODULE_PATHNAME', 'est_refresh_wrapper' LANGUAGE C;
COMMENT ON PROCEDURE est_refresh() IS 'rebuilds the stale synopses, committing as it goes';

