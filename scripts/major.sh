#!/usr/bin/env bash
# Prints a server's major version. Usage: major.sh pg_config
set -euo pipefail
"$1" --version | sed -E 's/^PostgreSQL ([0-9]+).*/\1/'
