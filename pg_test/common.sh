# shellcheck shell=bash
# For the tests in servers/, which run from the project's root. Exit status 77 means skipped.
set -euo pipefail
# shellcheck source=scripts/server.sh
. scripts/server.sh

sql() {
    PGOPTIONS='-c client_min_messages=warning' psql -XqAt -v ON_ERROR_STOP=1 "$@"
}

# Makes a database with the demo's data, and uses it from here on.
use_demo() {
    sql -d postgres -c "DROP DATABASE IF EXISTS $1" -c "CREATE DATABASE $1"
    export PGDATABASE=$1
    sql -f demo/data.sql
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
