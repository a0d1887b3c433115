-- From format 1 to format 2, which adds balances. The journal itself is in Parquet parts.

-- Up to here every payable has fallen due. It is NULL for runs that kept no journal.
ALTER TABLE runs ADD COLUMN books_clock INTEGER;

-- A funded account has a checkpoint too, even if it is not rated as a whole. From `wakes_at` on, a run
-- must rate the account although it has no records, and from `acts_at` on that changes something.
ALTER TABLE checkpoints DROP COLUMN has_lines_to_come;
ALTER TABLE checkpoints ADD COLUMN is_whole INTEGER NOT NULL DEFAULT 1;
ALTER TABLE checkpoints ADD COLUMN wakes_at INTEGER NOT NULL DEFAULT 0;
ALTER TABLE checkpoints ADD COLUMN acts_at INTEGER NOT NULL DEFAULT 0;

-- An account's terms and stages, as each run that changed them left them.
CREATE TABLE histories (
    account TEXT NOT NULL, run INTEGER NOT NULL, json TEXT NOT NULL, PRIMARY KEY (account, run)
) STRICT, WITHOUT ROWID;

-- Every account that has an entry in the journal.
CREATE TABLE accounts (account TEXT PRIMARY KEY) STRICT, WITHOUT ROWID;
