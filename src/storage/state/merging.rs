//! Merging the small parts that earlier runs left, as a step of a run's commit.
//!
//! The merged parts go in the run's own folder, and take the place of their sources in the run's transaction.
//! So they count exactly when the run does.

use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};
use rusqlite::params;

use super::filing::{Arrival, Source};
use super::layers::{LARGE_LAYER, Layer, MOST_MERGED_LAYERS, MOST_MERGED_ROWS, due_parts, journal_piles};
use super::shelves::{Shelf, Slot, Slots};
use super::{Filer, Part, Store};
use crate::Result;
use crate::billing::usage::{Batch, FileId, group};

/// The loose layers that a day or a month of one shelf may have, beside the one that a run adds.
const MOST_LAYERS_IN_SLOT: usize = 3;
/// The same for a pile that is not divided by day. With fewer, its rows would be written again too often.
const MOST_LAYERS_UNDIVIDED: usize = 7;
/// A reader that began before a merge has this many runs in which to finish.
const RUNS_OF_GRACE: u32 = 24;
/// For the parts of formats 1 and 2, whose rows were not counted.
const BYTES_PER_ROW: u64 = 16;

impl Store {
    /// Does the merges that are due, within the transaction of `run`. Returns the new parts, not yet synced.
    pub(super) fn merge_parts(&self, run: u32, filer: Filer) -> Result<Vec<Part>> {
        let mut written = Vec::new();
        for (number, sources) in self.due_records(filer)?.iter().enumerate() {
            let records = self.records(sources, filer.products, |_, _| true)?;
            // With no file counted as stored, no record is dropped as a copy.
            let batches = group(records, FileId(0));
            let arrivals = self.arrivals_of_events(&batches)?;
            let source = Source::Merge { number, run: last_run_of(sources), arrivals: &arrivals };
            let merged = filer.file(source, &batches, |_| true)?;
            self.replace_parts(run, sources, &merged)?;
            written.extend(merged);
        }
        for sources in self.due_journal()? {
            let merged = self.merge_journal(&sources, last_run_of(&sources), filer.writer, filer.zone)?;
            self.replace_parts(run, &sources, &merged)?;
            written.extend(merged);
        }
        Ok(written)
    }

    /// The paths of merged parts that `run` may delete. They are forgotten.
    pub(super) fn take_expired_parts(&self, run: u32) -> Result<Vec<String>> {
        let sql = "DELETE FROM merged_parts WHERE run <= ? RETURNING path";
        self.rows(sql, [run.saturating_sub(RUNS_OF_GRACE)], |row| row.get(0))
    }

    fn arrivals_of_events(&self, batches: &[Batch]) -> Result<HashMap<FileId, Arrival>> {
        let events = batches.iter().flat_map(|batch| &batch.records).filter(|record| record.kind.is_event());
        let files: HashSet<FileId> = events.map(|event| event.file).collect();
        let sql = "SELECT run, coalesce(max(clock, coalesce(settled_through, 0)), 0) \
                   FROM files LEFT JOIN runs ON runs.id = files.run - 1 WHERE files.id = ?";
        let mut arrivals = HashMap::default();
        for file in files {
            arrivals.extend(
                self.rows(sql, [file.0], |row| Ok((file, Arrival { run: row.get(0)?, rated_until: row.get(1)? })))?,
            );
        }
        Ok(arrivals)
    }

    /// The sources of each merge of records.
    fn due_records(&self, filer: Filer) -> Result<Vec<Vec<Part>>> {
        let mut slots = Slots::new(filer.zone, filer.through);
        let mut merges = vec![self.unfiled_parts()?];
        for shelf in Shelf::FILED {
            let loose = self.parts_where("class = ? AND is_loose = 1 AND size IS NOT NULL", [shelf.name()])?;
            let mut piles: BTreeMap<Slot, Vec<Layer>> = BTreeMap::new();
            for layer in Layer::all(loose) {
                piles.entry(slots.on(shelf, layer.period)).or_default().push(layer);
            }
            let most_layers = if shelf.has_slots() { MOST_LAYERS_IN_SLOT } else { MOST_LAYERS_UNDIVIDED };
            merges.extend(piles.into_values().map(|pile| due_parts(pile, most_layers)));
        }
        merges.retain(|sources| !sources.is_empty());
        Ok(merges)
    }

    /// As many of the parts of records that formats 1 and 2 wrote as one merge can take, the newest first.
    fn unfiled_parts(&self) -> Result<Vec<Part>> {
        let condition = "class IN (?, ?) AND is_loose = 1 AND size IS NULL ORDER BY run DESC, path LIMIT ?";
        let mut candidates =
            self.parts_where(condition, params![Shelf::Events.name(), Shelf::Mixed.name(), MOST_MERGED_LAYERS as u32])?;
        let mut taken = Vec::new();
        let mut rows = 0;
        while let Some(part) = candidates.pop() {
            rows += self.estimated_size(&part);
            if rows > MOST_MERGED_ROWS && !taken.is_empty() {
                break;
            }
            taken.push(part);
        }
        Ok(taken)
    }

    /// The sources of each merge of the journal, in the order in which they were written.
    fn due_journal(&self) -> Result<Vec<Vec<Part>>> {
        self.size_old_journal()?;
        // Naming both values of `is_loose` lets the index find the runs.
        let since_first_loose = "class = 'journal' AND is_loose IN (0, 1) \
                                 AND run >= (SELECT min(run) FROM parts WHERE class = 'journal' AND is_loose = 1)";
        let mut piles = journal_piles(Layer::all(self.parts_where(since_first_loose, [])?));
        let growing = piles.pop().unwrap_or_default();
        let mut merges = vec![due_parts(growing, MOST_LAYERS_UNDIVIDED)];
        for finished in piles {
            if let [only] = finished.as_slice() {
                self.seal_journal(only.run)?;
            } else {
                merges.push(due_parts(finished, 1));
            }
        }
        merges.retain(|sources| !sources.is_empty());
        Ok(merges)
    }

    /// Gives sizes to the parts of the journal that format 2 wrote.
    fn size_old_journal(&self) -> Result<()> {
        for layer in Layer::all(self.parts_where("class = 'journal' AND is_loose = 1 AND size IS NULL", [])?) {
            let mut rows = 0;
            for part in &layer.parts {
                let size = self.estimated_size(part);
                self.execute("UPDATE parts SET size = ? WHERE path = ?", params![size as i64, part.path])?;
                rows += size;
            }
            if rows >= LARGE_LAYER {
                self.seal_journal(layer.run)?;
            }
        }
        Ok(())
    }

    fn seal_journal(&self, run: u32) -> Result<()> {
        self.execute("UPDATE parts SET is_loose = 0 WHERE class = 'journal' AND is_loose = 1 AND run = ?", [run])?;
        Ok(())
    }

    /// A missing file counts as empty here, and is reported when it is read.
    fn estimated_size(&self, part: &Part) -> usize {
        let bytes = self.folder.join(&part.path).metadata().map_or(0, |file| file.len());
        (bytes / BYTES_PER_ROW) as usize
    }

    fn replace_parts(&self, run: u32, sources: &[Part], merged: &[Part]) -> Result<()> {
        for part in sources {
            self.forget_part(&part.path)?;
            self.execute("INSERT INTO merged_parts VALUES (?, ?)", params![part.path, run])?;
        }
        self.record_parts(merged)
    }
}

fn last_run_of(parts: &[Part]) -> u32 {
    parts.iter().map(|part| part.run).max().unwrap_or(0)
}
