#!/usr/bin/env bash
# Builds the extension, and runs a command with PGHOST set to a private server that has it.
# Usage: with-server.sh pg_config command...
set -euo pipefail
scripts=$(dirname "$0")
# shellcheck source=scripts/server.sh
. "$scripts/server.sh"

pg_config=$1
shift
build=$("$scripts/build.sh" "$pg_config")
sandbox_create "$pg_config"
destination=$SANDBOX
# A copy of a conda server reads the original's folders. Those are ours to write to only if we fetched it.
if [[ $(pg_config --sharedir) != "$SANDBOX"/* && $(command -v pg_config) == "$SANDBOX"/* ]]; then
    [ -f "$(dirname "$("$pg_config" --bindir)").fetched" ] || {
        echo "This PostgreSQL cannot run from a copy. Use make install, or another PG_CONFIG." >&2 && exit 1
    }
    destination=
fi
(umask 022 && DESTDIR=$destination "$scripts/install.sh" "$pg_config" "$build")
server_create main "$PGPORT"
PG_CONFIG=$pg_config "$@"
