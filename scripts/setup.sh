#!/usr/bin/env bash
# Installs the Debian packages that are missing, and prints the path of the pg_config to build for.
# Usage: setup.sh [pg_config] [need ...], where a need is command:package, or hypopg.
set -euo pipefail
scripts=$(realpath "$(dirname "$0")")
# shellcheck source=scripts/apt.sh
. "$scripts/apt.sh"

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
    for version in 18 17 16 15; do
        if [ -x "/usr/lib/postgresql/$version/bin/postgres" ]; then
            echo "$version"
            return
        fi
    done
    echo 15
}

has_headers() {
    [ -f "$("$1" --includedir-server)/postgres.h" ]
}

# Usage: unpack_headers package. Installs nothing, and leaves a pg_config that points to the copy.
unpack_headers() {
    rm -rf "$unpacked"
    mkdir -p "$unpacked"
    (cd "$unpacked" && apt-get download -qq "$1" >/dev/null 2>&1 && dpkg-deb --extract ./*.deb .) || return
    echo "Unpacked the headers of $1 in $unpacked, as installing them would upgrade PostgreSQL" >&2
    cat >"$unpacked/pg_config" <<SCRIPT
#!/bin/sh
[ "\$1" != --includedir-server ] || printf %s '$unpacked'
exec '$pg_config' "\$@"
SCRIPT
    chmod +x "$unpacked/pg_config"
}

# The headers of the installed release are best. Those of a later one of the same major version also serve.
get_headers() {
    local package=postgresql-server-dev-$version server library
    server=$(installed_version "postgresql-$version") || true
    library=$(installed_version libpq5) || true
    local matching=("$package${server:+=$server}" "libpq-dev${library:+=$library}")
    apt_refresh "$package" || true
    if spares_postgres "${matching[@]}"; then
        install_packages "${matching[@]}"
    elif ! unpack_headers "${matching[0]}" && ! unpack_headers "$package"; then
        install_packages "$package"
    fi
}

# The tests that use it are skipped without it.
get_hypopg() {
    local package=postgresql-$version-hypopg folder
    folder=$("$pg_config" --sharedir)
    [ "$folder" = "/usr/share/postgresql/$version" ] && [ ! -f "$folder/extension/hypopg.control" ] || return 0
    (apt_refresh "$package" && install_packages "$package") 2>/dev/null || echo "Testing without $package" >&2
}

pg_config=${1:-}
shift || true
if [ -z "$pg_config" ]; then
    version=$(newest_server)
    [ -x "/usr/lib/postgresql/$version/bin/postgres" ] || (install_server "$version")
    pg_config=/usr/lib/postgresql/$version/bin/pg_config
elif ! pg_config=$(command -v "$pg_config"); then
    stop "PG_CONFIG does not name a pg_config program."
fi

version=${version:-$("$scripts/major.sh" "$pg_config")}
case $version in
    15 | 16 | 17 | 18) ;;
    *) stop "pg_cardest supports PostgreSQL 15 to 18, not $version. Set PG_CONFIG to one of those." ;;
esac

unpacked=${CARGO_TARGET_DIR:-$(dirname "$scripts")/target}/headers$version
if [ ! -x "$pg_config" ] || ! has_headers "$pg_config"; then
    [ -x "$unpacked/pg_config" ] || get_headers
    has_headers "$pg_config" || pg_config=$unpacked/pg_config
    [ -x "$pg_config" ] || stop "This PostgreSQL's headers are missing. Install them, or set PG_CONFIG to another."
fi

missing=()
compgen -G '/usr/lib*/llvm*/lib/libclang*.so' >/dev/null || [ -n "${LIBCLANG_PATH:-}" ] || missing+=(libclang-dev)
for need in cc:build-essential clang:clang "$@"; do
    if [ "$need" = hypopg ]; then
        get_hypopg
    elif ! command -v "${need%%:*}" >/dev/null; then
        missing+=("${need#*:}")
    fi
done
[ ${#missing[@]} = 0 ] || install_packages "${missing[@]}"

echo "$pg_config"
