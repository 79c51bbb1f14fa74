#!/usr/bin/env bash
# The tests that check estimates against real counts give the same output when every statement is steered.
set -euo pipefail
PGOPTIONS='-c session_preload_libraries=pg_cardest -c pg_cardest.steer=on' pg_test/regress.sh queries synopsis shapes honesty
