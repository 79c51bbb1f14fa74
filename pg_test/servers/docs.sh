#!/usr/bin/env bash
# Runs the SQL examples of each page, in order, on the demo's data.
# shellcheck source=pg_test/common.sh
. pg_test/common.sh

for page in README.md docs/*.md; do
    use_demo docs
    scripts/examples.sh "$page" | sql >/dev/null || expect "the examples of $page to run" "an error"
done
