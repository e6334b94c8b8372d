-- By SUPI: a registered UE and its PDU sessions.
CREATE TABLE ue_contexts (id TEXT PRIMARY KEY, version BIGINT NOT NULL, body TEXT NOT NULL);

-- By subscription id: an NF that wants to hear when an AMF of the set stops.
CREATE TABLE status_subscriptions (id TEXT PRIMARY KEY, body TEXT NOT NULL);
