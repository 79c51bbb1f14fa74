# shellcheck shell=bash
# Private servers on Unix sockets, run from a copy of PostgreSQL in a temporary folder. Nothing is
# installed, no existing cluster is touched, and all of it goes when the calling script exits.

# PostgreSQL refuses to run as root.
as_server() {
    if [ "$(id -u)" = 0 ]; then (cd / && setpriv --reuid=65534 --regid=65534 --clear-groups "$@"); else "$@"; fi
}

# Usage: sandbox_create pg_config. Puts the copy's programs first on PATH.
sandbox_create() {
    SANDBOX=$(mktemp -d /tmp/pg_cardest.XXXXXX)
    trap sandbox_remove EXIT
    trap 'exit 130' TERM HUP
    local bin folders libraries
    bin=$("$1" --bindir)
    folders=("$bin" "$("$1" --pkglibdir)" "$("$1" --sharedir)")
    # A server outside the system's folders finds its own libraries by relative paths.
    libraries=$(ldd "$bin/initdb" "$bin/psql" | awk '$3 ~ /^\// && $3 !~ /^\/(usr\/)?lib/ { print $3 }' | xargs -r realpath -s | sort -u)
    # shellcheck disable=SC2086
    tar -C / -chf - --ignore-failed-read --exclude=bitcode --exclude=man --exclude='pg_cardest--*' --exclude=pg_cardest.so --exclude=pg_cardest.control \
        "${folders[@]#/}" ${libraries//$'\n'/ } 2>/dev/null | tar -C "$SANDBOX" -xf - --no-same-owner
    chmod -R a+rX "$SANDBOX"
    mkdir -m 700 "$SANDBOX/run"
    if [ "$(id -u)" = 0 ]; then chown 65534:65534 "$SANDBOX/run"; fi
    unset "${!PG@}"
    export SANDBOX PATH=$SANDBOX$bin:$PATH PGHOST=$SANDBOX/run PGPORT=5432 PGUSER=postgres PGDATABASE=postgres
}

sandbox_remove() {
    local pid
    for pid in "$SANDBOX"/run/*/postmaster.pid; do
        if [ -f "$pid" ]; then as_server pg_ctl stop -s -m immediate -D "$(dirname "$pid")" || true; fi
    done
    rm -rf "$SANDBOX"
}

# Usage: server_create name port
server_create() {
    as_server initdb -D "$PGHOST/$1" -U postgres -A trust -E UTF8 --locale=C.UTF-8 --no-sync >/dev/null
    cat >>"$PGHOST/$1/postgresql.conf" <<CONF
listen_addresses = ''
unix_socket_directories = '$PGHOST'
fsync = off
autovacuum = off
shared_buffers = 256MB
max_locks_per_transaction = 256
timezone = UTC
CONF
    server_start "$1" "$2"
}

server_start() {
    # In a session of its own, so that Ctrl-C in psql does not reach the server.
    as_server setsid pg_ctl start -s -w -D "$PGHOST/$1" -l "$PGHOST/$1.log" -o "-p $2" || {
        cat "$PGHOST/$1.log" >&2
        return 1
    }
}

# Usage: server_stop name mode
server_stop() {
    as_server pg_ctl stop -s -w -m "$2" -D "$PGHOST/$1"
}
