-- Format 1. Times are seconds since 1970 UTC. Nothing here decides a bill.

CREATE TABLE jobs (name TEXT PRIMARY KEY, json TEXT NOT NULL) STRICT;

-- Every notice. Those of a run are copied from its outbox, and `run` says which.
CREATE TABLE notices (number INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, run INTEGER, json TEXT NOT NULL) STRICT;

-- What each receiver has yet to get, and when it may be tried again.
CREATE TABLE waiting (
    receiver TEXT NOT NULL, notice INTEGER NOT NULL, attempts INTEGER NOT NULL, PRIMARY KEY (receiver, notice)
) STRICT;
CREATE TABLE troubles (
    receiver TEXT PRIMARY KEY, failures INTEGER NOT NULL, retry_at INTEGER NOT NULL, cause TEXT NOT NULL
) STRICT;
