-- By SUPI and PDU session id: a session, whether this set is its SMF, its V-SMF or its H-SMF.
CREATE TABLE pdu_sessions (id TEXT PRIMARY KEY, version BIGINT NOT NULL, body TEXT NOT NULL);

-- The IPv4 addresses in use. The key is what keeps two members from giving out the same one.
CREATE TABLE addresses (address BIGINT PRIMARY KEY, session TEXT NOT NULL);
