-- By SUPI: an AM policy association.
CREATE TABLE am_policies (id TEXT PRIMARY KEY, version BIGINT NOT NULL, body TEXT NOT NULL);

-- By SUPI and PDU session id: an SM policy association.
CREATE TABLE sm_policies (id TEXT PRIMARY KEY, version BIGINT NOT NULL, body TEXT NOT NULL);

-- When an SM policy is next to be decided again, in milliseconds since 1970.
CREATE TABLE policy_timers (id TEXT PRIMARY KEY, due BIGINT NOT NULL);
