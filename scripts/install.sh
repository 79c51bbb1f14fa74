#!/usr/bin/env bash
# Copies a build into a server's folders, under $DESTDIR if that is set.
# Usage: install.sh pg_config build-folder
set -euo pipefail

put() {
    local mode=$1 folder=${DESTDIR:-}$2 sudo=()
    shift 2
    if ! mkdir -p "$folder" 2>/dev/null || [ ! -w "$folder" ]; then sudo=(sudo); fi
    "${sudo[@]}" install -D -m "$mode" -t "$folder" "$@"
}

put 755 "$("$1" --pkglibdir)" "$2"/lib/*
put 644 "$("$1" --sharedir)/extension" "$2"/extension/*
