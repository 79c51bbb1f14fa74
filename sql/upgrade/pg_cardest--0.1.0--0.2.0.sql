\echo Use "ALTER EXTENSION pg_cardest UPDATE" to load this file. \quit

-- Out of the extension first, so that it is no longer listed as a table to dump.
ALTER EXTENSION pg_cardest DROP TABLE est_synopsis_store;
ALTER TABLE est_synopsis_store RENAME TO est_synopsis_store_0_1_0;

-- include sql/install/4-store.sql

INSERT INTO est_synopsis_store SELECT * FROM est_synopsis_store_0_1_0;
DROP TABLE est_synopsis_store_0_1_0;

-- include sql/install/5-upkeep.sql
-- include sql/install/[6-9]-*.sql
