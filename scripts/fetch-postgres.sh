#!/usr/bin/env bash
# Fetches conda-forge's PostgreSQL 16, 17 or 18, with headers and contrib, and prints the path of its pg_config.
set -euo pipefail

case ${1:-} in
    16 | 17 | 18) ;;
    *) echo "Usage: $0 16|17|18" >&2 && exit 1 ;;
esac
command -v micromamba >/dev/null || { echo "Please install micromamba, which fetches PostgreSQL $1." >&2 && exit 1; }

# The server reads its time zones from here, and under root it runs as a user who may not enter the checkout.
umask 022
home=/var/tmp/pg_cardest-postgres-$UID
mkdir -p "$home"
[ -O "$home" ] || { echo "$home belongs to another user." >&2 && exit 1; }

if [ ! -f "$home/$1.fetched" ]; then
    micromamba create --quiet --yes --prefix "$home/$1" --override-channels --channel conda-forge "postgresql=$1" >&2
    # It was built on a glibc that still had this header.
    sed -i '/^#define HAVE_XLOCALE_H /d' "$home/$1/include/server/pg_config.h"
    touch "$home/$1.fetched"
fi
echo "$home/$1/bin/pg_config"
