# shellcheck shell=bash
# Installs Debian packages quietly, and never so that an installed PostgreSQL is upgraded, removed or restarted.

# apt would otherwise upgrade every package that is built from the same source as a new one.
APT_OPTIONS=(-qq -y --no-install-recommends -o APT::Get::Upgrade-By-Source-Package=false)

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

stop() {
    printf '%s\n' "$@" >&2
    exit 1
}

# Shows a command's output only if it fails.
quietly() {
    local output
    output=$("$@" 2>&1 </dev/null) || {
        echo "$output" >&2
        return 1
    }
}

apt_refresh() {
    command -v apt-get >/dev/null || stop "Please install these, or your system's equivalents: $*"
    [ -n "${apt_is_fresh:-}" ] || quietly as_root apt-get update -qq || return
    apt_is_fresh=yes
}

installed_version() {
    dpkg-query -W -f '${db:Status-Status} ${Version}\n' "$1" 2>/dev/null | sed -n 's/^installed //p' | head -1
}

# Whether these can be installed with every package of PostgreSQL left as it is.
spares_postgres() {
    local steps
    steps=$(LC_ALL=C apt-get install --simulate "${APT_OPTIONS[@]}" "$@" 2>&1) || return
    ! grep -qE '^(Inst (postgresql|libpq)[^ ]* \[|(Remv|Purg) (postgresql|libpq))' <<<"$steps"
}

install_packages() {
    apt_refresh "$@" || stop "Could not look for these packages: $*"
    spares_postgres "$@" || stop "apt cannot install $* and leave your PostgreSQL as it is." \
        "When an upgrade and a restart of PostgreSQL suit you, type this and try again:" "    sudo apt-get install $*"
    echo "Installing $*" >&2
    # needrestart would restart a server whose libraries are updated.
    quietly as_root env DEBIAN_FRONTEND=noninteractive NEEDRESTART_SUSPEND=1 apt-get install "${APT_OPTIONS[@]}" "$@" || exit
}
