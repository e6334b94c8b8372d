-- One row: when the store was first used, which is the set's recovery time.
CREATE TABLE recovery (id TEXT PRIMARY KEY, version BIGINT NOT NULL, body TEXT NOT NULL);
