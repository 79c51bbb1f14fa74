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
