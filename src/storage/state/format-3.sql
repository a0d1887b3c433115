-- From format 2 to format 3, which keeps the cost of a run from growing with history.

-- The `class` of a part of records now names its shelf. The older `closed` holds all but events.
-- The parts of one `layer` were written together, and a loose layer may yet be merged with others.
-- `size` is about the number of rows, and is NULL in the parts of earlier formats.
-- `run` is the last one whose rows the part holds. The journal is read in that order.
ALTER TABLE parts ADD COLUMN size INTEGER;
ALTER TABLE parts ADD COLUMN is_loose INTEGER NOT NULL DEFAULT 0;
ALTER TABLE parts ADD COLUMN layer TEXT NOT NULL DEFAULT '';
ALTER TABLE parts ADD COLUMN run INTEGER NOT NULL DEFAULT 0;
UPDATE parts SET
    is_loose = class IN ('events', 'closed', 'journal'),
    run = CAST(substr(path, instr(path, '/run') + 4) AS INTEGER);
UPDATE parts SET layer = iif(class = 'journal', 'journal-' || run, path);
DROP INDEX parts_by_class;
CREATE INDEX parts_by_class ON parts (class, end, start);
CREATE INDEX parts_by_looseness ON parts (class, is_loose, run);

-- For some parts, the sorted 64-bit hashes of their keys. A look for a few resources passes over the other parts.
CREATE TABLE part_keys (path TEXT PRIMARY KEY, hashes BLOB NOT NULL) STRICT;

-- Parts that `run` merged into others. Their files stay for some runs, since a reader may still want them.
CREATE TABLE merged_parts (path TEXT NOT NULL, run INTEGER NOT NULL) STRICT;

-- One row, with the sums of all runs' summaries.
CREATE TABLE lifetime_counts (rows_read INTEGER NOT NULL, rejected INTEGER NOT NULL, lines INTEGER NOT NULL) STRICT;
INSERT INTO lifetime_counts
SELECT coalesce(sum(summary ->> 'rows'), 0), coalesce(sum(summary ->> 'rejected'), 0), coalesce(sum(summary ->> 'lines'), 0)
FROM runs;

CREATE INDEX runs_with_records ON runs (id) WHERE summary ->> 'records' > 0;
CREATE INDEX published_by_usage_month ON published (json ->> 'usage_month', month);
CREATE INDEX files_by_name ON files (name);
CREATE INDEX rejects_by_run ON rejects (run);
