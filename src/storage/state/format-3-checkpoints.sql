-- The second half of format 3: rating goes on from checkpoints, and a late record restarts it from an earlier one.

-- `json` is now the account's ledger alone, and is empty if it needs none. `is_whole` says that it has rules.
-- The setting `checkpoints` gives the version of the rating states. Without it, the next run makes them all again.
ALTER TABLE checkpoints ADD COLUMN rating BLOB NOT NULL DEFAULT x'';

-- The same at the start of each month and of the last few days. An account with no row had nothing to remember.
CREATE TABLE past_checkpoints (
    time INTEGER NOT NULL, account TEXT NOT NULL, json TEXT NOT NULL, rating BLOB NOT NULL, PRIMARY KEY (time, account)
) STRICT;

-- What has ended is kept apart, so that a checkpoint does not grow with history.
CREATE TABLE ended_lives (
    account TEXT NOT NULL, resource TEXT NOT NULL, end INTEGER NOT NULL, PRIMARY KEY (account, resource)
) STRICT, WITHOUT ROWID;
CREATE TABLE ended_subscriptions (account TEXT NOT NULL, end INTEGER NOT NULL, json TEXT NOT NULL) STRICT;
CREATE INDEX ended_subscriptions_by_account ON ended_subscriptions (account);

-- The spans that each run corrected, for `explain`. The runs before `corrections_from` have no rows.
CREATE TABLE corrections (
    key BLOB NOT NULL, run INTEGER NOT NULL, usage_month TEXT NOT NULL, billing_month TEXT NOT NULL, spans BLOB NOT NULL
) STRICT;
CREATE INDEX corrections_by_key ON corrections (key, usage_month);
INSERT INTO settings SELECT 'corrections_from', CAST(coalesce(max(id), 0) + 1 AS TEXT) FROM runs;
