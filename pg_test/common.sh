# shellcheck shell=bash
# For the tests in servers/, which run from the project's root. Exit status 77 means skipped.
set -euo pipefail
# shellcheck source=scripts/server.sh
. scripts/server.sh

sql() {
    PGOPTIONS='-c client_min_messages=warning' psql -XqAt -v ON_ERROR_STOP=1 "$@"
}

# Makes an empty database, and uses it from here on. Further arguments are options of CREATE DATABASE.
use_empty() {
    sql -d postgres -c "DROP DATABASE IF EXISTS $1" -c "CREATE DATABASE $*"
    export PGDATABASE=$1
}

# The same with the demo's data.
use_demo() {
    use_empty "$1"
    sql -f demo/data.sql
}

# Usage: copy_database from to [pg_dump's options]. Any error or warning in the restore fails the test.
copy_database() {
    (use_empty "$2")
    expect "" "$(pg_dump "${@:3}" "$1" | sql -1 -d "$2" -o /dev/null -f - 2>&1)"
}

# Whether a query gives true.
holds() {
    [ "$(sql -c "$@")" = t ]
}

# Usage: begin_holding statement. Runs it in another connection's transaction, which stays open until end_holding.
begin_holding() {
    PGAPPNAME=holder sql -c "BEGIN" -c "$1" -c "SELECT pg_sleep(600)" >/dev/null 2>&1 &
    wait_until holds "SELECT count(*) = 1 FROM pg_stat_activity WHERE application_name = 'holder' AND wait_event = 'PgSleep'"
}

end_holding() {
    sql -c "SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity WHERE application_name = 'holder'" >/dev/null
}

# Usage: expect wanted got
expect() {
    [ "$1" = "$2" ] || {
        echo "${BASH_SOURCE[1]}:${BASH_LINENO[0]}: expected \"$1\", not \"$2\"" >&2
        exit 1
    }
}

# Usage: wait_until command...
wait_until() {
    for _ in $(seq 1200); do
        if "$@"; then return; fi
        sleep 0.05
    done
    expect "success of $*" "a minute of failures"
}

# Whether the estimate of a query by a model is within 2% of its count.
is_right() {
    sql -c "SELECT abs(est_rows(\$q\$$1\$q\$, '$2') / count(*) - 1) < 0.02 FROM ($1) q" "${@:3}"
}

# The planner and the catalog are 80 times too low on this.
export BUSY_JOIN="SELECT FROM customers c JOIN orders o ON o.customer_id = c.id WHERE kind = 'wholesale'"
