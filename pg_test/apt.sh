#!/usr/bin/env bash
# The set-up never upgrades an installed PostgreSQL. Stand-ins for apt and pg_config play such a machine.
cd "$(dirname "$0")/.." || exit
# shellcheck source=pg_test/common.sh
. pg_test/common.sh

machine=$(mktemp -d)
trap 'rm -rf "$machine"' EXIT
export machine PATH=$machine:$PATH CARGO_TARGET_DIR=$machine/target

stand_in() {
    { echo '#!/bin/sh' && cat; } >"$machine/$1"
    chmod +x "$machine/$1"
}
stand_in sudo <<<'exec "$@"'
stand_in dpkg-query <<<'echo installed 15.1-1'
stand_in dpkg-deb <<'SCRIPT'
mkdir -p ".$machine/include" && touch ".$machine/include/postgres.h"
SCRIPT
stand_in pg_config <<'SCRIPT'
if [ "$1" = --version ]; then echo 'PostgreSQL 15.1'; else echo "$machine/include"; fi
SCRIPT
stand_in apt-get <<'SCRIPT'
case "$*" in
    download*) [ "$ARCHIVE" != empty ] ;;
    *--simulate*) [ "$ARCHIVE" = current ] || echo 'Inst postgresql-15 [15.1-1] (15.2-1 Debian [amd64])' ;;
    install*) seq 100 && mkdir "$machine/include" && touch "$machine/include/postgres.h" ;;
esac
SCRIPT

set_up() {
    rm -rf "$machine/target"
    ARCHIVE=$1 scripts/setup.sh "$machine/pg_config" 2>"$machine/said"
}

expect "stopped" "$(set_up empty || echo stopped)"
expect "    sudo apt-get install postgresql-server-dev-15" "$(tail -1 "$machine/said")"

config=$(set_up newer)
expect "postgres.h" "$(ls "$("$config" --includedir-server)")"
expect "nothing installed" "$([ -d "$machine/include" ] || echo nothing installed)"

expect "$machine/pg_config" "$(set_up current)"
expect "Installing postgresql-server-dev-15=15.1-1 libpq-dev=15.1-1" "$(cat "$machine/said")"
echo "test apt ... ok"
