#!/usr/bin/env bash
# Steering when the library is preloaded: beside other extensions, in parallel plans, over shards and on a standby.
# shellcheck source=pg_test/common.sh
. pg_test/common.sh

has() {
    [ -f "$SANDBOX$("$PG_CONFIG" --pkglibdir)/$1.so" ]
}

# Usage: is_steered query [psql options]. Whether its top node's rows are within 10% of its count.
is_steered() {
    sql -c "SELECT abs(planned(\$q\$$1\$q\$) / count(*) - 1) < 0.1 FROM ($1) q" "${@:2}" | tail -n 1
}

server_create steered 5460
export PGPORT=5460
use_demo steered
sql <<'SQL'
CREATE FUNCTION planned(query text) RETURNS float8 LANGUAGE plpgsql AS $$
DECLARE plan json;
BEGIN EXECUTE 'EXPLAIN (FORMAT JSON) ' || query INTO plan; RETURN plan -> 0 -> 'Plan' ->> 'Plan Rows'; END $$;
CREATE ROLE app LOGIN;
GRANT SELECT ON customers, orders TO app;
ALTER ROLE app SET session_preload_libraries = pg_cardest;
ALTER ROLE app SET pg_cardest.steer = 'on';
SQL
expect f "$(is_steered "$BUSY_JOIN")"
expect t "$(is_steered "$BUSY_JOIN" -U app)"
sql -c "ALTER ROLE app RESET ALL"

others=$(for name in pg_stat_statements auto_explain hypopg; do if has $name; then printf '%s,' $name; fi; done)
for libraries in "${others}pg_cardest" "pg_cardest,$others"; do
    server_stop steered fast
    cat >>"$PGHOST/steered/postgresql.conf" <<CONF
shared_preload_libraries = '${libraries%,}'
pg_cardest.steer = auto
pg_cardest.steer_above = 0
auto_explain.log_min_duration = 0
auto_explain.log_analyze = on
CONF
    server_start steered 5460

    # One connection's slow call has the next one's steered, and only for that role.
    count="SELECT count(*) FROM ($BUSY_JOIN) busy"
    rows=$(sql -U app -c "$count")
    expect 1 "$(sql -U app -c "EXPLAIN $count" | grep -c '^Steered')"
    expect 0 "$(sql -c "EXPLAIN $count" | grep -c '^Steered' || true)"
    expect "$rows" "$(sql -U app -c "$count")"
    expect "2|t|t" "$(sql -c "SELECT calls, steered_ms > 0, q_error > 20 FROM est_statements WHERE query ~ 'busy$'")"

    if has pg_stat_statements; then
        sql -c "CREATE EXTENSION IF NOT EXISTS pg_stat_statements" -c "SELECT FROM pg_stat_statements_reset()" >/dev/null
        sql -U app -c "$count" >/dev/null
        expect t "$(sql -c "SELECT shared_blks_hit + shared_blks_read > 0 FROM pg_stat_statements JOIN est_statements e USING (queryid) WHERE e.query ~ 'busy$'")"
        expect 1 "$(grep -c -m 1 'Join .*actual' "$PGHOST/steered.log")"
    fi
    # auto_explain cannot log a hypothetical index, with or without us.
    if has hypopg; then
        expect 1 "$(sql -c "CREATE EXTENSION IF NOT EXISTS hypopg" -c "SELECT FROM hypopg_create_index('CREATE INDEX ON orders (amount)')" \
            -c "SET pg_cardest.steer = on" -c "SET auto_explain.log_min_duration = -1" \
            -c "EXPLAIN SELECT FROM orders WHERE amount = 3.33" | grep -c 'btree_orders_amount')"
    fi
    # A database without the extension.
    expect 1 "$(sql -d postgres -c "SET pg_cardest.steer = on" -c "SELECT count(*) FROM pg_class WHERE relname = 'pg_class'")"
done
sql -c "ALTER SYSTEM SET pg_cardest.steer = 'on'" -c "SELECT FROM pg_reload_conf()" >/dev/null
is_on() {
    [ "$(sql -c "SHOW pg_cardest.steer")" = on ]
}
wait_until is_on

# A worker plans the function's query while it may not start a subtransaction.
expect "$((rows * 3))" "$(
    sql <<SQL
CREATE FUNCTION busy(int) RETURNS bigint STABLE PARALLEL SAFE LANGUAGE plpgsql AS \$\$ BEGIN RETURN ($count); END \$\$;
SET parallel_setup_cost = 0;
SET parallel_tuple_cost = 0;
SET min_parallel_table_scan_size = 0;
SELECT sum(busy(id)) FROM orders WHERE id % 10000 = 0;
SQL
)"
expect t "$(sql -c "SET parallel_setup_cost = 0" -c "SET parallel_tuple_cost = 0" \
    -c "SET min_parallel_table_scan_size = 0" -c "SELECT planned(\$\$$BUSY_JOIN\$\$) / $rows BETWEEN 0.9 AND 1.1")"

if has postgres_fdw; then
    sql >/dev/null <<SQL
CREATE EXTENSION postgres_fdw;
CREATE SERVER shard FOREIGN DATA WRAPPER postgres_fdw OPTIONS (host '$PGHOST', port '$PGPORT', dbname 'steered');
CREATE USER MAPPING FOR CURRENT_USER SERVER shard;
CREATE TABLE remote AS SELECT 2 AS shard, g % 50 AS a, g % 50 AS b FROM generate_series(1, 4000) g;
CREATE TABLE sales (LIKE remote) PARTITION BY LIST (shard);
CREATE TABLE sales_1 PARTITION OF sales FOR VALUES IN (1);
CREATE FOREIGN TABLE sales_2 PARTITION OF sales FOR VALUES IN (2) SERVER shard OPTIONS (table_name 'remote');
INSERT INTO sales SELECT 1, a, b FROM remote;
ANALYZE sales;
SELECT FROM est_analyze('{sales}');
SQL
    expect t "$(is_steered "SELECT FROM sales WHERE a = 7 AND b = 7")"
    expect t "$(is_steered "SELECT FROM sales WHERE a = 7 AND b = 7 AND shard = 2")"
fi

as_server pg_basebackup -D "$PGHOST/steered_standby" -R -c fast
server_start steered_standby 5461
expect t "$(is_steered "$BUSY_JOIN" -p 5461)"
server_stop steered_standby fast
server_stop steered fast
