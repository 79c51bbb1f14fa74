#!/usr/bin/env bash
# Installs the .deb, the tarball and a fresh clone, each into a private copy of Debian's PostgreSQL,
# and runs the README's queries there. Usage: packages.sh
cd "$(dirname "$0")/.." || exit
# shellcheck source=pg_test/common.sh
. pg_test/common.sh

pg_config=$(scripts/setup.sh)
packages=$(make -s package)

from_deb() {
    dpkg-deb --extract "$(grep 'deb$' <<<"$packages")" "$SANDBOX"
}

from_tarball() {
    tar -C "$SANDBOX" -xzf "$(grep 'gz$' <<<"$packages")"
    (cd "$SANDBOX"/pg_cardest-*/ && DESTDIR=$SANDBOX ./install.sh "$pg_config")
}

from_clone() {
    git clone --quiet "file://$PWD" "$SANDBOX/clone"
    CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$PWD/target} DESTDIR=$SANDBOX make -s -C "$SANDBOX/clone" install PG_CONFIG="$pg_config"
}

for way in from_deb from_tarball from_clone; do
    (
        sandbox_create "$pg_config"
        $way
        server_create main "$PGPORT"
        use_demo readme
        scripts/examples.sh README.md | sql >/dev/null
    )
    echo "test install_$way ... ok"
done
