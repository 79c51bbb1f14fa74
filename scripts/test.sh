#!/usr/bin/env bash
# Runs the linters and every test against one PostgreSQL. Usage: test.sh pg_config
set -euo pipefail
cd "$(dirname "$0")/.."

export PGRX_PG_CONFIG_PATH=$1
features=(--release --locked --no-default-features --features "pg$(scripts/major.sh "$1")")

cargo fmt --all --check
shellcheck -x .ci/run scripts/*.sh pg_test/*.sh pg_test/servers/*.sh
cargo clippy --workspace --all-targets "${features[@]}" -- -D warnings
cargo test --lib -p cardest_core -p pg_cardest "${features[@]}"
cargo build --release --locked -p pg_cardest_bench
scripts/with-server.sh "$1" pg_test/run.sh
