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
(umask 022 && DESTDIR=$SANDBOX "$scripts/install.sh" "$pg_config" "$build")
server_create main "$PGPORT"
PG_CONFIG=$pg_config "$@"
