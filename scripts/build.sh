#!/usr/bin/env bash
# Makes a release build for one server, and prints the folder that holds its lib/ and extension/.
set -euo pipefail
cd "$(dirname "$0")/.."

export PGRX_PG_CONFIG_PATH=$1
major=$(scripts/major.sh "$1")
version=$(sed -n "s/^default_version = '\(.*\)'/\1/p" pg_cardest.control)
target=${CARGO_TARGET_DIR:-$PWD/target}
out=$target/pg$major

cargo build --release --locked --no-default-features --features "pg$major" >&2
rm -rf "$out"
mkdir -p "$out/lib" "$out/extension"
cp "$target/release/libpg_cardest.so" "$out/lib/pg_cardest.so"
cp pg_cardest.control "$out/extension"
cat sql/install/*.sql >"$out/extension/pg_cardest--$version.sql"
for script in sql/upgrade/*.sql; do
    installed=$out/extension/${script##*/}
    while IFS= read -r line; do
        # shellcheck disable=SC2046 # The pattern is meant to expand.
        case $line in
            '-- include '*) cat /dev/null $(compgen -G "${line#-- include }" | sort) ;;
            *) printf '%s\n' "$line" ;;
        esac
    done <"$script" >"$installed"
done
echo "$major" >"$out/major"
echo "$out"
