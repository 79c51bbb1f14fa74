#!/usr/bin/env bash
# A table whose partitions live on two other servers.
# shellcheck source=pg_test/common.sh
. pg_test/common.sh

[ "$(sql -c "SELECT count(*) FROM pg_available_extensions WHERE name = 'postgres_fdw'")" = 1 ] || exit 77
use_demo shards
sql -c "CREATE EXTENSION postgres_fdw" -c "CREATE TABLE sales (shard int, customer int, item int) PARTITION BY LIST (shard)"
for shard in 1 2; do
    port=$((5442 + shard))
    server_create "shard$shard" "$port"
    sql -p "$port" -d postgres -c "CREATE TABLE sales AS SELECT $shard AS shard, g % 50 + 1 AS customer, g % 50 * $shard AS item FROM generate_series(1, 4000) g"
    sql <<SQL
CREATE SERVER shard$shard FOREIGN DATA WRAPPER postgres_fdw OPTIONS (host '$PGHOST', port '$port', dbname 'postgres');
CREATE USER MAPPING FOR CURRENT_USER SERVER shard$shard;
CREATE FOREIGN TABLE sales_$shard PARTITION OF sales FOR VALUES IN ($shard) SERVER shard$shard OPTIONS (table_name 'sales');
SQL
done
sql -c "ANALYZE sales"
join="SELECT FROM sales JOIN customers ON id = customer"
expect t "$(is_right "SELECT FROM sales WHERE item < 20" frequency)"
expect t "$(is_right "$join WHERE shard = 2" frequency)"
expect 8000 "$(sql -c "SELECT rows FROM est_analyze(queries => '{$join}') WHERE rel = 'sales'::regclass")"
expect t "$(is_right "$join WHERE kind = 'wholesale' AND item > 20" auto)"

# An estimate reads no table, so it needs no shard to be up.
server_stop shard1 fast
server_stop shard2 fast
expect 8000 "$(sql -c "SELECT est_rows('TABLE sales', 'synopsis')")"
