-- By the key of a context: when its SDM subscription is to be renewed, in milliseconds since 1970.
CREATE TABLE renewals (id TEXT PRIMARY KEY, due BIGINT NOT NULL);
CREATE INDEX renewals_by_due ON renewals (due);
