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
