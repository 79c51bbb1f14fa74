#!/usr/bin/env bash
# Builds a .deb and a tarball for one server, in target/package. Usage: package.sh pg_config
set -euo pipefail
cd "$(dirname "$0")/.."
umask 022

build=$(scripts/build.sh "$1")
major=$(scripts/major.sh "$1")
version=$(sed -n "s/^default_version = '\(.*\)'/\1/p" pg_cardest.control)
architecture=$(dpkg --print-architecture)
out=$(dirname "$build")/package
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$out"

name=pg_cardest-$version-pg$major-$architecture
mkdir "$work/$name"
cp -r "$build"/{lib,extension,major} scripts/{install,major}.sh LICENSE README.md "$work/$name"
tar -C "$work" --owner=0 --group=0 -czf "$out/$name.tar.gz" "$name"

package=postgresql-$major-cardest
install -D -m 644 -t "$work/deb/usr/lib/postgresql/$major/lib" "$build"/lib/*
install -D -m 644 -t "$work/deb/usr/share/postgresql/$major/extension" "$build"/extension/*
install -D -m 644 LICENSE "$work/deb/usr/share/doc/$package/copyright"
mkdir "$work/deb/DEBIAN"
cat >"$work/deb/DEBIAN/control" <<CONTROL
Package: $package
Version: $version
Architecture: $architecture
Maintainer: The pg_cardest project
Depends: postgresql-$major, libc6 (>= $(getconf GNU_LIBC_VERSION | cut -d ' ' -f 2)), libgcc-s1
Section: database
Priority: optional
Description: cardinality estimators for PostgreSQL
 Steers the planner with better row estimates, finds where a plan's estimates
 go wrong, and gives the statements that mend them.
CONTROL
dpkg-deb --root-owner-group --build "$work/deb" "$out/${package}_${version}_$architecture.deb" >/dev/null
ls "$out/$name.tar.gz" "$out/${package}_${version}_$architecture.deb"
