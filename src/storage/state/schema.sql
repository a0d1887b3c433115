-- Format 1, which format-2.sql extends. Times are seconds since 1970 UTC. A `key` is an account and a resource, joined by NUL.

-- The time zone and currency, which cannot change once there are records.
CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT NOT NULL) STRICT;

CREATE TABLE runs (
    id INTEGER PRIMARY KEY,
    -- The latest `now` of any run so far, by which months close.
    clock INTEGER NOT NULL,
    settled_through INTEGER,
    -- Records of earlier files had arrived by the end of this run.
    next_file INTEGER NOT NULL,
    config TEXT NOT NULL,
    -- Set when its files have their names, and `superseded` parts are deleted.
    is_finished INTEGER NOT NULL,
    superseded TEXT NOT NULL,
    summary TEXT NOT NULL,
    manifest TEXT NOT NULL
) STRICT;

-- Each reading of a usage file, and for each name the latest one.
CREATE TABLE files (id INTEGER PRIMARY KEY, run INTEGER NOT NULL, name TEXT NOT NULL, reading TEXT NOT NULL) STRICT;
CREATE INDEX files_by_checksum ON files (reading ->> 'checksum');
CREATE TABLE seen (name TEXT PRIMARY KEY, file INTEGER NOT NULL, signature TEXT) STRICT, WITHOUT ROWID;

CREATE TABLE catalogs (id INTEGER PRIMARY KEY, json TEXT NOT NULL) STRICT;
CREATE TABLE listings (id INTEGER PRIMARY KEY, json TEXT NOT NULL) STRICT;

-- Which catalog prices which settled hours. Later rows override earlier ones. The last row grows
-- with the hourly runs, so as of a run it ends at that run's `settled_through`.
CREATE TABLE pricing (
    id INTEGER PRIMARY KEY, run INTEGER NOT NULL, start INTEGER NOT NULL, end INTEGER NOT NULL, catalog INTEGER NOT NULL
) STRICT;

-- The Parquet files, with the times and keys that each one spans.
CREATE TABLE parts (
    path TEXT PRIMARY KEY, class TEXT NOT NULL, start INTEGER NOT NULL, end INTEGER NOT NULL,
    first_key BLOB NOT NULL, last_key BLOB NOT NULL, checksum TEXT NOT NULL
) STRICT;
CREATE INDEX parts_by_class ON parts (class, end);

CREATE TABLE published (path TEXT PRIMARY KEY, run INTEGER NOT NULL, month TEXT, json TEXT NOT NULL) STRICT;
CREATE INDEX published_by_run ON published (run);
CREATE INDEX published_by_month ON published (month, path);

CREATE TABLE replacements (
    id INTEGER PRIMARY KEY, first_file INTEGER NOT NULL, next_file INTEGER NOT NULL,
    start INTEGER NOT NULL, end INTEGER NOT NULL
) STRICT;
CREATE TABLE replaced (replacement INTEGER NOT NULL, key BLOB NOT NULL) STRICT;

-- The record that counts for each hash of account, product and record_id, and those that gave way.
CREATE TABLE volume_ids (
    hash BLOB PRIMARY KEY, key BLOB NOT NULL, time INTEGER NOT NULL, quantity TEXT NOT NULL,
    file INTEGER NOT NULL, line INTEGER NOT NULL
) STRICT, WITHOUT ROWID;
CREATE TABLE voided (file INTEGER NOT NULL, line INTEGER NOT NULL, product TEXT NOT NULL, by_file INTEGER NOT NULL) STRICT;

CREATE TABLE rejects (
    id INTEGER PRIMARY KEY, fingerprint BLOB NOT NULL UNIQUE, run INTEGER NOT NULL, kind TEXT NOT NULL,
    file INTEGER NOT NULL, name TEXT NOT NULL, line INTEGER NOT NULL, column_name TEXT NOT NULL,
    -- The cause as it was published, and as it is now if a retry found another.
    cause TEXT NOT NULL, later_cause TEXT, text BLOB NOT NULL, key BLOB, time INTEGER,
    is_outstanding INTEGER NOT NULL, is_retried INTEGER NOT NULL
) STRICT;
CREATE INDEX rejects_outstanding ON rejects (kind, name) WHERE is_outstanding;
CREATE INDEX rejects_retried ON rejects (name) WHERE is_retried;

-- The outbox: each run's notices, committed with its bills.
CREATE TABLE notices (run INTEGER NOT NULL, id TEXT NOT NULL UNIQUE, json TEXT NOT NULL) STRICT;
CREATE INDEX notices_by_run ON notices (run);

-- Where each account that is rated as a whole stands at the end of the settled hours.
CREATE TABLE checkpoints (account TEXT PRIMARY KEY, has_lines_to_come INTEGER NOT NULL, json TEXT NOT NULL) STRICT;

-- The catalog that prices the orders of one second. Later rows override earlier ones.
CREATE TABLE order_catalogs (run INTEGER NOT NULL, time INTEGER NOT NULL, catalog INTEGER NOT NULL) STRICT;
CREATE INDEX order_catalogs_by_time ON order_catalogs (time);

-- Every published line of an order. `holds` until it is reversed.
CREATE TABLE order_lines (
    id INTEGER PRIMARY KEY, run INTEGER NOT NULL, account TEXT NOT NULL, resource TEXT NOT NULL,
    time INTEGER NOT NULL, holds INTEGER NOT NULL, json TEXT NOT NULL
) STRICT;
CREATE INDEX order_lines_by_account ON order_lines (account, time);
CREATE INDEX order_lines_by_resource ON order_lines (resource);
CREATE INDEX order_lines_by_run ON order_lines (run);

-- Under `rounding: carry`, what each account has yet to be charged.
CREATE TABLE round_offs (account TEXT PRIMARY KEY, json TEXT NOT NULL) STRICT, WITHOUT ROWID;
