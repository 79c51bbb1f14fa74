# Each target installs the Debian packages that it lacks, and never upgrades or restarts a PostgreSQL.
# Only `install` writes to the folders of an existing one, and `test`, which adds HypoPG.
PG_CONFIG ?=
DATA ?= data
PARTS ?=
ONLY ?=
CHART ?= docs/q-error.svg

SETUP = config=$$(scripts/setup.sh "$(PG_CONFIG)" $(1)) &&

.PHONY: all demo psql test install package bench

all:
	@$(call SETUP) scripts/build.sh "$$config"

demo:
	@$(call SETUP) scripts/with-server.sh "$$config" psql -Xq -P pager=off -v ON_ERROR_STOP=1 -f demo/data.sql -f demo/tour.sql

psql:
	@$(call SETUP) scripts/with-server.sh "$$config" sh -c 'psql -Xq -v ON_ERROR_STOP=1 -f demo/data.sql && psql'

test:
	@$(call SETUP,shellcheck:shellcheck hypopg) scripts/test.sh "$$config" $(ONLY)

install:
	@$(call SETUP) build=$$(scripts/build.sh "$$config") && scripts/install.sh "$$config" "$$build"

package:
	@$(call SETUP,dpkg-deb:dpkg) scripts/package.sh "$$config"

bench:
	@$(call SETUP) scripts/with-server.sh "$$config" \
		cargo run --quiet --release --locked -p pg_cardest_bench -- "$(DATA)" "$(CHART)" $(PARTS)
