#!/usr/bin/env bash
# Bytes that are valid in the database's encoding and have no Unicode character are values like any other.
# shellcheck source=pg_test/common.sh
. pg_test/common.sh

# Usage: check encoding stray-bytes other-stray-bytes ordinary-character
check() {
    use_empty encodings TEMPLATE template0 LOCALE "'C'" ENCODING "'$1'"
    sql >/dev/null <<SQL
CREATE EXTENSION pg_cardest;
CREATE TABLE words AS SELECT CASE WHEN g <= 30 THEN E'$4$2z$2' WHEN g <= 100 THEN E'$4$3z$3' ELSE E'$4z' END AS word
FROM generate_series(1, 400) g;
ANALYZE words;
SELECT FROM est_analyze();
SQL
    expect "30 70 300" "$(sql -c "SELECT round(est_rows(format('SELECT FROM words WHERE word = %L', word), 'synopsis'))
        FROM words GROUP BY word ORDER BY count(*)" | xargs)"
    expect t "$(sql -c "SELECT est_profile('words') -> 'columns' -> 'word' -> 'common_values' @> jsonb_agg(DISTINCT word) FROM words")"
}
check WIN1252 '\x81' '\x8d' '\xe9'
check EUC_JP '\xa9\xa1' '\xa9\xa2' '\xa4\xa2'
check SQL_ASCII '\x81' '\xff' '\xc3\xa9'
