#!/usr/bin/env bash
# Runs every test that needs a server, on the one that scripts/with-server.sh has started.
set -euo pipefail
cd "$(dirname "$0")/.."

passed=0
failed=0
check() {
    local name=$1 status=0
    shift
    "$@" || status=$?
    case $status in
        0) echo "test $name ... ok" && passed=$((passed + 1)) ;;
        77) echo "test $name ... ignored, as this PostgreSQL was built without what it needs" ;;
        *) echo "test $name ... FAILED" && failed=$((failed + 1)) ;;
    esac
}

check pg_regress pg_test/regress.sh
check tpch "${CARGO_TARGET_DIR:-target}/release/pg_cardest_bench" - - tpch-check
for script in pg_test/servers/*.sh; do
    check "$(basename "$script" .sh)" "$script"
done
echo "$passed passed, $failed failed"
[ "$failed" = 0 ]
