-- By a random id: a challenge that waits for its answer until `expires` (in seconds since 1970), or, with no expiry,
-- a UE's latest successful authentication.
CREATE TABLE authentications (id TEXT PRIMARY KEY, supi TEXT NOT NULL, expires BIGINT, body TEXT NOT NULL);
CREATE INDEX authentications_by_supi ON authentications (supi);
CREATE INDEX authentications_by_expiry ON authentications (expires);
