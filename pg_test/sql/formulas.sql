-- Each expected value comes from a paper or from separate high-precision arithmetic.
SELECT what, abs(got / expected - 1) <= tolerance AS ok FROM (VALUES
    ('uniform', est_zipf_compression(20000, 500, 0.01), 0.329982, 1e-3),
    ('Zipf', est_zipf_compression(20000, 500, 0.1, zipf => 1), 0.740154, 1e-3),
    ('dependent', est_zipf_compression(20000, 500, 0.05, spreading => 0.1, filter_distinct => 100), 0.406454, 2e-3),
    ('total skew', est_skewed_compression(500, 0.1), (1 + 499 * 0.1) / 500, 1e-12),
    ('miss', est_miss(10, 2, 3), 56 / 120.0, 1e-12),
    ('sample', (est_sample_distinct('{50,30,10,5,3,1,1}', 10)).expected, 3.535730, 1e-6),
    ('its variance', (est_sample_distinct('{50,30,10,5,3,1,1}', 10)).variance, 0.748521, 1e-6),
    ('with replacement', (est_sample_distinct('{50,30,10,5,3,1,1}', 10, true)).expected, 3.477172, 1e-6),
    ('common values', est_common_values(30, 40, 100), 12, 1e-12),
    ('Chen and Yu', est_chen_yu('{1500,1500,1500,1500}', '{1000}', '{4}'), 5062.5, 1e-12),
    ('Gardy and Puech', est_gardy_puech(300, 200, 10000), 156.552401, 1e-8),
    ('entropy', est_entropy('{.5,.3,.2}'), 1.029653, 1e-6),
    ('example 16.20', est_blocks(10000, 120, 1024), 1250, 0),
    ('after a projection', est_blocks(10000, 20, 1024), 200, 0),
    ('blocks touched', est_blocks_touched(10000, 1250, 500), 420.846724, 1e-8),
    ('of 1e12 rows', est_blocks_touched(1e12, 1e10, 1000), 999.999951, 1e-9),
    ('index join', est_index_join_blocks(10000, 1250, '{500,500,1}'), 2 * 420.846724 + 1, 1e-8),
    ('buffer', est_buffer_misses('{.5,.3,.2}', 2), 0.4, 1e-12),
    ('overflow', est_hash_overflow('{.4,.3,.2,.1}', 100, 30), 11.866905, 1e-7),
    ('false drops', est_false_drops('{10,50,60}', 100, 3), 0.342, 1e-12)
) t (what, got, expected, tolerance);

SELECT estimate::numeric(9, 6), low::numeric(9, 6), high::numeric(9, 6), mean, distinct_values::numeric(9, 6)
FROM est_join_vectors('{.5,.3,.2}', '{.1,.2,.7}', 4, 6);
SELECT est_majorizes('{.7,.2,.1}', '{.3,.5,.2}'), est_majorizes('{.3,.5,.2}', '{.7,.2,.1}');
SELECT * FROM est_max_error_histogram('{10,12,14,50,52,3}', 2);

-- At the edges of what is allowed, a result is a finite number that is not negative.
CREATE TEMP TABLE edges AS SELECT unnest('{0,1e-300,1e-9,0.5,1,1.5,2,1000,1e15,1e100}'::float8[]) AS x;
CREATE FUNCTION pg_temp.is_sound(call text) RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE result float8;
BEGIN EXECUTE 'SELECT ' || call INTO result; RETURN result >= 0 AND result < 'Infinity' AND result::text <> '-0';
EXCEPTION WHEN invalid_parameter_value THEN RETURN true; END $$;
SELECT call FROM edges a, edges b, edges c, unnest(ARRAY[
    'est_zipf_compression(%s, %s, %s)', 'est_zipf_compression(%s, %s, 0.3, %s)',
    'est_zipf_compression(1e15, %s, %s, 1, %s, 10)', 'est_miss(%s, %s, %s)', 'est_common_values(%s, %s, %s)',
    'est_gardy_puech(%s, %s, %s)', 'est_blocks(%s, %s, %s, 0)', 'est_blocks_touched(%s, %s, %s)',
    '(est_sample_distinct(ARRAY[%s, %s], %s)).variance', '(est_sample_distinct(ARRAY[%s, %s], %s, true)).variance',
    '(est_sample_distinct(ARRAY[%s, %s], %s, true)).expected', 'est_hash_overflow(ARRAY[%s, 1 - %1$s], %s, %s)',
    'est_buffer_misses(ARRAY[%s, 1 - %1$s], %s)', 'est_false_drops(ARRAY[%s], %s, %s)',
    '(est_join_vectors(ARRAY[%s, 1 - %1$s], ''{1,0}'', %s, %s)).distinct_values', 'est_index_join_blocks(%s, %s, ARRAY[%s])'
]) pattern, format(pattern, a.x, b.x, c.x) call
WHERE pg_temp.is_sound(call) IS NOT TRUE LIMIT 20;

SELECT est_entropy(array_fill(1e-6::float8, '{1000000}'))::numeric(9, 6) = ln(1e6)::numeric(9, 6) AS ok;
SELECT est_entropy(NULL) IS NULL AS ok;
SELECT est_zipf_compression(100, 10, 1.5);
SELECT error_of('SELECT ' || call) FROM unnest(ARRAY[
    'est_zipf_compression(100, 500, 0.1)', 'est_zipf_compression(''NaN'', 5, 0.1)', 'est_zipf_compression(100, 5, 0.1, -1)',
    'est_zipf_compression(100, 5, 0.1, spreading => 0.5)', 'est_blocks_touched(''Infinity'', 5, 1)',
    'est_blocks(10, 9000)', 'est_entropy(''{.5,.4}'')', 'est_entropy(''{.5,NULL}'')', 'est_entropy(''{1.5,-.5}'')',
    'est_entropy(''{}'')', 'est_entropy(array_fill(0::float8, ''{1000001}''))', 'est_sample_distinct(''{1,2}'', 4)',
    'est_join_vectors(''{1}'', ''{.5,.5}'', 1, 1)', 'est_common_values(5, 50, 10)', 'est_gardy_puech(5, 50, 10)'
]) call;
