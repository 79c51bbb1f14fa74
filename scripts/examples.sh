#!/usr/bin/env bash
# Prints the SQL examples of a Markdown page. Usage: examples.sh page
set -euo pipefail
awk '/^```/ { inside = ($0 == "```sql"); next } inside' "$1"
