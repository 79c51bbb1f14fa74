#!/usr/bin/env bash
# Runs the linters and every test against one PostgreSQL, or with "server" only the tests that depend on its version.
# Usage: test.sh pg_config [server]
set -euo pipefail
cd "$(dirname "$0")/.."

export PGRX_PG_CONFIG_PATH=$1
features=(--release --locked --no-default-features --features "pg$(scripts/major.sh "$1")")

if [ "${2:-}" != server ]; then
    cargo fmt --all --check
    shellcheck -x .ci/run scripts/*.sh pg_test/*.sh pg_test/servers/*.sh
    cargo clippy --workspace --all-targets "${features[@]}" -- -D warnings
    cargo test --lib -p cardest_core -p pg_cardest "${features[@]}"
    pg_test/apt.sh
fi
cargo build --release --locked -p pg_cardest_bench
scripts/with-server.sh "$1" pg_test/run.sh
