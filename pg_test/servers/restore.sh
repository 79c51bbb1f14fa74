#!/usr/bin/env bash
# Synopses and series survive pg_dump, though tables and columns get new numbers.
# shellcheck source=pg_test/common.sh
. pg_test/common.sh

use_demo dumped
sql >/dev/null <<'SQL'
ALTER TABLE orders DROP product;
ALTER TABLE customers DROP country;
CREATE TABLE series AS SELECT est_legendre(amount, 0, 500, 15) AS s FROM orders;
CREATE TABLE dropped AS SELECT 1 AS a;
SELECT FROM est_analyze();
DROP TABLE dropped;
SQL
figures="SELECT est_rows(\$\$$BUSY_JOIN AND amount > 100 AND city < 'city 2'\$\$), s FROM series"
sql -d postgres -c "CREATE DATABASE restored"
pg_dump dumped | sql -d restored >/dev/null
expect "$(sql -c "$figures")" "$(sql -d restored -c "$figures")"
expect "4|f" "$(sql -d restored -c "SELECT count(*), bool_or(stale) FROM est_synopses")"
expect 4 "$(sql -d restored -c "SELECT count(*) FROM est_synopsis_store")"
