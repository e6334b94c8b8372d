-- By SUPI: the last sequence number that was given out. It outlives every registration.
CREATE TABLE sequence_numbers (id TEXT PRIMARY KEY, version BIGINT NOT NULL, body TEXT NOT NULL);

-- By SUPI: the UE's latest successful authentication, until the AUSF removes it.
CREATE TABLE auth_events (id TEXT PRIMARY KEY, version BIGINT NOT NULL, body TEXT NOT NULL);
