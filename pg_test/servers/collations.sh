#!/usr/bin/env bash
# Values are ordered and matched under ICU collations, nondeterministic ones too.
# shellcheck source=pg_test/common.sh
. pg_test/common.sh

use_demo collations
sql -c "CREATE COLLATION german (provider = icu, locale = 'de')" 2>/dev/null || exit 77
sql >/dev/null <<'SQL'
CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
CREATE TABLE words AS
SELECT word COLLATE german AS sorted, word COLLATE caseless AS folded
FROM (SELECT (ARRAY['ä', 'Ä', 'b', 'B', 'z', 'Z'])[1 + g % 6] || g % 300 / 6 FROM generate_series(1, 6000) g) t (word);
ANALYZE words;
SELECT FROM est_analyze('{words}');
SQL
for model in frequency synopsis; do
    for query in "SELECT FROM words WHERE sorted < 'c'" "SELECT FROM words WHERE folded = 'B7'" \
        "SELECT DISTINCT folded FROM words" "SELECT FROM words a JOIN words b USING (folded)"; do
        expect "t $query" "$(is_right "$query" $model) $query"
    done
done
expect t "$(is_right "SELECT FROM words WHERE sorted < 'c' COLLATE \"C\"" synopsis)"
expect t "$(is_right "SELECT FROM words WHERE sorted = 'b7' COLLATE caseless" synopsis)"
