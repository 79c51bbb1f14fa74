#!/usr/bin/env bash
# Installs the Debian packages that are missing, and prints the path of the pg_config to build for.
# Usage: setup.sh [pg_config] [command:package ...]
set -euo pipefail

pg_config=${1:-}
shift || true

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

install_packages() {
    if ! command -v apt-get >/dev/null; then
        echo "Please install these, or your system's equivalents: $*" >&2
        exit 1
    fi
    echo "Installing $*" >&2
    as_root apt-get update -qq >&2
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "$@" >&2
}

# Debian's server package would otherwise create a cluster and leave it running.
install_server() {
    local settings=/etc/postgresql-common/createcluster.d/pg_cardest-setup.conf
    [ -d /usr/share/postgresql-common/pgdg ] || install_packages postgresql-common
    as_root mkdir -p "$(dirname "$settings")"
    echo 'create_main_cluster = false' | as_root tee "$settings" >/dev/null
    # shellcheck disable=SC2064
    trap "as_root rm -f $settings" EXIT
    install_packages "postgresql-$1"
}

newest_server() {
    local version
    for version in 18 16 15; do
        if [ -x "/usr/lib/postgresql/$version/bin/postgres" ]; then
            echo "$version"
            return
        fi
    done
    echo 15
}

if [ -z "$pg_config" ]; then
    version=$(newest_server)
    [ -x "/usr/lib/postgresql/$version/bin/postgres" ] || (install_server "$version")
    pg_config=/usr/lib/postgresql/$version/bin/pg_config
elif ! pg_config=$(command -v "$pg_config"); then
    echo "PG_CONFIG does not name a pg_config program." >&2
    exit 1
fi

missing=()
version=${version:-$("$(dirname "$0")/major.sh" "$pg_config")}
case $version in
    15 | 16 | 18) ;;
    *)
        echo "pg_cardest supports PostgreSQL 15, 16 and 18, not $version. Set PG_CONFIG to one of those." >&2
        exit 1
        ;;
esac
if [ ! -x "$pg_config" ] || [ ! -f "$("$pg_config" --includedir-server)/postgres.h" ]; then
    missing+=("postgresql-server-dev-$version")
fi
compgen -G '/usr/lib*/llvm*/lib/libclang*.so' >/dev/null || [ -n "${LIBCLANG_PATH:-}" ] || missing+=(libclang-dev)
for need in cc:build-essential clang:clang "$@"; do
    command -v "${need%%:*}" >/dev/null || missing+=("${need#*:}")
done
[ ${#missing[@]} = 0 ] || install_packages "${missing[@]}"

echo "$pg_config"
