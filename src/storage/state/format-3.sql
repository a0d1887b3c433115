-- From format 2 to format 3, which keeps the cost of a run from growing with history.

-- The `class` of a part of records now says which family it holds. The older `closed` holds all but events.
-- A loose part is small, and waits to be merged with others. `size` is about its number of rows, if that is known.
-- The journal is read in order of `position`.
ALTER TABLE parts ADD COLUMN size INTEGER;
ALTER TABLE parts ADD COLUMN is_loose INTEGER NOT NULL DEFAULT 0;
ALTER TABLE parts ADD COLUMN position TEXT NOT NULL DEFAULT '';
UPDATE parts SET position = path, is_loose = class IN ('events', 'closed', 'journal');
CREATE INDEX parts_by_looseness ON parts (is_loose, class, position);

-- For some parts, the sorted 64-bit hashes of their keys. A look for a few resources passes over the other parts.
CREATE TABLE part_keys (path TEXT PRIMARY KEY, hashes BLOB NOT NULL) STRICT;

-- Parts that `run` merged into others. Their files stay for a few runs, since a reader may still want them.
CREATE TABLE merged_parts (path TEXT NOT NULL, run INTEGER NOT NULL) STRICT;

CREATE INDEX published_by_usage_month ON published (json ->> 'usage_month', month);
CREATE INDEX files_by_name ON files (name);
CREATE INDEX rejects_by_run ON rejects (run);
