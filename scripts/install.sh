#!/usr/bin/env bash
# Copies a build into a server's folders, under $DESTDIR if that is set.
# Usage: install.sh [pg_config [build-folder]]; in a tarball, the folder is this script's own.
set -euo pipefail
pg_config=${1:-pg_config}
build=${2:-$(dirname "$0")}

wanted=$(cat "$build/major")
found=$("$(dirname "$0")/major.sh" "$pg_config")
if [ "$wanted" != "$found" ]; then
    echo "This build is for PostgreSQL $wanted, and $pg_config belongs to $found." >&2
    exit 1
fi

put() {
    local mode=$1 folder=${DESTDIR:-}$2 sudo=()
    shift 2
    if ! mkdir -p "$folder" 2>/dev/null || [ ! -w "$folder" ]; then sudo=(sudo); fi
    "${sudo[@]}" install -D -m "$mode" -t "$folder" "$@"
}

put 755 "$("$pg_config" --pkglibdir)" "$build"/lib/*
put 644 "$("$pg_config" --sharedir)/extension" "$build"/extension/*
