#!/usr/bin/env bash
# A backend's memory is flat over 100,000 calls, errors among them, and the cache keeps to its cap.
# shellcheck source=pg_test/common.sh
. pg_test/common.sh

use_demo memory
sql <<SQL
CREATE FUNCTION private_kb() RETURNS int
RETURN substring(pg_read_file('/proc/self/status') FROM 'RssAnon:\s*(\d+)')::int;
CREATE FUNCTION calls(count int) RETURNS void LANGUAGE plpgsql AS \$f\$
BEGIN
    FOR n IN 1..count / 5 LOOP
        PERFORM est_rows(\$\$$BUSY_JOIN AND amount > \$\$ || n % 500);
        PERFORM est_rows(format('SELECT DISTINCT city FROM customers WHERE country LIKE %L', '%' || n), 'frequency');
        PERFORM est_join_card('tickets', 'customer_id', 'orders', 'customer_id', 'textbook'), est_zipf_compression(1e9, n, 0.1);
        BEGIN PERFORM est_rows('SELECT nothing'); EXCEPTION WHEN undefined_column THEN END;
    END LOOP;
END \$f\$;
DO \$\$ BEGIN
    FOR n IN 1..60 LOOP EXECUTE format('CREATE TABLE t%s AS SELECT g::text AS a FROM generate_series(1, 10000) g', n); END LOOP;
    PERFORM est_analyze();
END \$\$;
SQL
growth() {
    sql -c "$1" -c "SELECT private_kb()" -c "$2" -c "SELECT private_kb()" | grep -x '[0-9]\+' | xargs | awk '{ print $NF - $(NF - 1) }'
}
kilobytes=$(growth "SELECT calls(5000)" "SELECT calls(100000)")
expect "under 1024 kB" "$( ((kilobytes < 1024)) && echo "under 1024" || echo "$kilobytes") kB"

# Each of these samples takes about a megabyte.
estimates="SELECT sum(est_rows(format('SELECT FROM t%s WHERE a < ''5''', n))) > 0 FROM generate_series"
kilobytes=$(growth "SET pg_cardest.cache_size = '4MB'; $estimates(1, 10) n" "$estimates(11, 60) n")
expect "under 4096 kB" "$( ((kilobytes < 4096)) && echo "under 4096" || echo "$kilobytes") kB"
