-- By SUPI: registrations, SDM subscriptions, undelivered notifications and a changed subscription.
-- A subscriber that has none of these has no row.
CREATE TABLE ue_records (id TEXT PRIMARY KEY, version BIGINT NOT NULL, body TEXT NOT NULL);
