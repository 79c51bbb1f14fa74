#!/usr/bin/env bash
# Runs the pg_regress suite, or the tests that are named, on the server in PGHOST. Results go to target/regress.
set -euo pipefail
cd "$(dirname "$0")/.."

output=target/regress
mkdir -p "$output"
tests=(--schedule pg_test/schedule)
[ $# = 0 ] || tests=(setup "$@")
"$("$PG_CONFIG" --pkglibdir)/pgxs/src/test/regress/pg_regress" --inputdir pg_test --outputdir "$output" --bindir "" "${tests[@]}" || {
    cat "$output/regression.diffs"
    exit 1
}
