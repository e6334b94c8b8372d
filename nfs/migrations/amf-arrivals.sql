-- By SUPI: the sessions of a UE that is moving here, from when its old AMF gives them up until it is registered.
CREATE TABLE arrivals (id TEXT PRIMARY KEY, version BIGINT NOT NULL, body TEXT NOT NULL);
