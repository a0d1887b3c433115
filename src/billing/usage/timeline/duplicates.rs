//! Drops what is already known, so that a file can be sent any number of times.

use crate::base::calendar::Period;
use crate::billing::usage::{FileId, Kind, Record, Resource};

/// Tells new records from repeated ones, a resource at a time.
pub struct Deduplicator<'a> {
    /// Records of this file and later ones are being taken in. The others are stored.
    pub first_new_file: FileId,
    /// Whether a stored record makes an equal new one a duplicate.
    pub is_precedent: &'a (dyn Fn(&Record) -> bool + Sync),
    /// Whether the second file is the rest of the first, which has grown.
    pub continues: &'a (dyn Fn(FileId, FileId) -> bool + Sync),
}

impl Deduplicator<'_> {
    /// Adds to `kept` the stored records and what is new. `dropped` is told each duplicate's file and count.
    pub fn run(&self, resource: Resource, kept: &mut Vec<Record>, dropped: &mut impl FnMut(&Record, u64)) {
        if let [only] = resource.records {
            return kept.push(*only);
        }
        let mut runs = Vec::new();
        for equal in resource.records.chunk_by(|a, b| a.start == b.start && a.content() == b.content()) {
            let (stored, new) = equal.split_at(equal.partition_point(|record| record.file < self.first_new_file));
            kept.extend(stored);
            let precedents = || stored.iter().filter(|record| (self.is_precedent)(record));
            match equal[0].kind {
                Kind::Samples => runs.extend(precedents().chain(new)),
                _ if new.is_empty() => {}
                Kind::Volume if !resource.batch.label(new[0].label).record_id.is_empty() => kept.extend(new),
                Kind::Volume => {
                    let known: Vec<FileId> = precedents().map(|record| record.file).collect();
                    self.keep_most(&known, new, kept, dropped);
                }
                _ => {
                    let is_known = precedents().next().is_some();
                    let chosen =
                        (!is_known).then(|| new.iter().position(|record| !record.label.is_empty()).unwrap_or(0));
                    for (index, record) in new.iter().enumerate() {
                        if Some(index) == chosen { kept.push(*record) } else { dropped(record, 1) }
                    }
                }
            }
        }
        if runs.iter().any(|run: &Record| run.file >= self.first_new_file) {
            self.keep_new_samples(&mut runs, resource, kept, dropped);
            kept.sort_by_key(|record| (record.content(), record.origin()));
        }
    }

    /// Identical volume rows count as often as the file that has most of them.
    fn keep_most(
        &self,
        known: &[FileId],
        new: &[Record],
        kept: &mut Vec<Record>,
        dropped: &mut impl FnMut(&Record, u64),
    ) {
        let mut counted = known.len();
        for rows in new.chunk_by(|a, b| a.file == b.file) {
            let read_before = known.iter().filter(|&&file| (self.continues)(file, rows[0].file)).count();
            let (repeated, extra) = rows.split_at((counted - read_before).min(rows.len()));
            repeated.iter().for_each(|record| dropped(record, 1));
            kept.extend(extra);
            counted += extra.len();
        }
    }

    /// Cuts from new runs what equal samples already cover, and joins those of a file that touch.
    fn keep_new_samples(
        &self,
        runs: &mut [Record],
        resource: Resource,
        kept: &mut Vec<Record>,
        dropped: &mut impl FnMut(&Record, u64),
    ) {
        let series =
            |run: &Record| (run.configuration(), run.sample_seconds, run.start % i64::from(run.sample_seconds.max(1)));
        runs.sort_by_key(|run| (series(run), run.start, run.origin()));
        for runs in runs.chunk_by(|a, b| series(a) == series(b)) {
            let mut stored = runs.iter().filter(|run| run.file < self.first_new_file).peekable();
            let (first_kept, mut covered_to) = (kept.len(), 0);
            for run in runs.iter().filter(|run| run.file >= self.first_new_file) {
                let mut new_count = 0;
                while covered_to < run.end {
                    let start = covered_to.max(run.start);
                    if let Some(known) = stored.next_if(|known| known.start <= start) {
                        covered_to = start.max(known.end);
                        continue;
                    }
                    let part = Period::new(start, stored.peek().map_or(run.end, |known| known.start.min(run.end)));
                    let part = Record { start: part.start, end: part.end, ..*run };
                    new_count += part.count();
                    covered_to = part.end;
                    let text = |record: &Record| resource.batch.text(record.label);
                    match kept[first_kept..].last_mut() {
                        Some(last) if last.file == part.file && last.end == part.start && text(last) == text(&part) => {
                            last.append_samples(&part);
                        }
                        _ => kept.push(part),
                    }
                }
                if new_count < run.count() {
                    dropped(run, run.count() - new_count);
                }
            }
        }
    }
}
