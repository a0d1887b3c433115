//! Drops what is already known, so that a file can be sent any number of times.

use super::clusters;
use crate::billing::usage::readings::Packs;
use crate::billing::usage::{Batch, FileId, Kind, Record, Resource, SampleRun};

/// Tells new records from repeated ones, a resource at a time.
pub struct Deduplicator<'a> {
    /// Records of this file and later ones are being taken in. The others are stored.
    pub first_new_file: FileId,
    /// Whether a stored record makes an equal new one a duplicate.
    pub is_precedent: &'a (dyn Fn(&Record) -> bool + Sync),
    /// Whether the second file is the rest of the first, which has grown.
    pub continues: &'a (dyn Fn(FileId, FileId) -> bool + Sync),
}

/// It is told of a record, and how many of its rows were duplicates.
type OnDuplicates<'a> = &'a mut dyn FnMut(&Record, u64);

impl Deduplicator<'_> {
    /// Leaves the stored records in `batch`, and what is new. `dropped` is told each duplicate, and its count of rows.
    pub fn run(&self, batch: &mut Batch, dropped: OnDuplicates) {
        let mut packs = batch.packs.clone();
        batch.rewrite(|resource, kept| {
            if let [only] = resource.records {
                kept.push(*only);
            } else if resource.records.iter().any(Record::is_packed) {
                self.keep_new_with_packs(resource, &mut packs, kept, dropped);
            } else {
                self.keep_new(resource, kept, dropped);
            }
        });
        batch.packs = packs;
    }

    fn is_new(&self, record: &Record) -> bool {
        record.file >= self.first_new_file
    }

    /// None of the resource's records is packed.
    fn keep_new(&self, resource: Resource, kept: &mut Vec<Record>, dropped: OnDuplicates) {
        let mut runs = Vec::new();
        for equal in resource.records.chunk_by(|a, b| a.start == b.start && a.content() == b.content()) {
            let (stored, new) = equal.split_at(equal.partition_point(|record| !self.is_new(record)));
            kept.extend(stored);
            let mut precedents = stored.iter().filter(|record| (self.is_precedent)(record));
            if equal[0].kind == Kind::Samples {
                runs.extend(precedents.chain(new));
                continue;
            }
            let Some(first_new) = new.first() else { continue };
            if first_new.kind != Kind::Volume {
                keep_one(precedents.next().is_some(), new, kept, dropped);
            } else if resource.batch.label(first_new.label).record_id.is_empty() {
                let known = Vec::from_iter(precedents.map(|record| record.file));
                self.keep_most(&known, new, kept, dropped);
            } else {
                // Volumes with an id have been told apart by it already.
                kept.extend(new);
            }
        }
        if runs.iter().any(|run| self.is_new(run)) {
            self.keep_new_samples(&mut runs, resource.batch, kept, dropped);
            kept.sort_by_key(Record::sort_key);
        }
    }

    /// Unpacks only what overlaps something new, and only a cluster at a time.
    fn keep_new_with_packs(
        &self,
        resource: Resource,
        packs: &mut Packs,
        kept: &mut Vec<Record>,
        dropped: OnDuplicates,
    ) {
        let batch = resource.batch;
        let (mut samples, mut plain): (Vec<Record>, Vec<Record>) =
            resource.records.iter().partition(|record| record.kind == Kind::Samples);
        samples.sort_by_key(|record| record.product);
        let mut readings = Vec::new();
        for cluster in clusters(&samples, |record| record.product, Record::period) {
            if !cluster.iter().any(Record::is_packed) {
                plain.extend(cluster);
            } else if cluster.len() == 1 || !cluster.iter().any(|record| self.is_new(record)) {
                readings.extend(cluster);
            } else {
                readings.extend(cluster.iter().filter(|record| !self.is_new(record)));
                let mut runs = Vec::from_iter(cluster.iter().flat_map(|record| batch.unpacked(record)));
                runs.retain(|run| self.is_new(run) || (self.is_precedent)(run));
                let mut new_runs = Vec::new();
                self.keep_new_samples(&mut runs, batch, &mut new_runs, dropped);
                repack(&mut new_runs, batch, packs, &mut readings);
            }
        }
        plain.sort_by_key(Record::sort_key);
        self.keep_new(Resource { batch, records: &plain }, kept, dropped);
        kept.append(&mut readings);
        kept.sort_by_key(Record::sort_key);
    }

    /// Identical volume rows count as often as the file that has most of them.
    fn keep_most(&self, known: &[FileId], new: &[Record], kept: &mut Vec<Record>, dropped: OnDuplicates) {
        let mut counted = known.len();
        for rows in new.chunk_by(|a, b| a.file == b.file) {
            let read_before = known.iter().filter(|&&file| (self.continues)(file, rows[0].file)).count();
            let (repeated, extra) = rows.split_at((counted - read_before).min(rows.len()));
            for record in repeated {
                dropped(record, 1);
            }
            kept.extend(extra);
            counted += extra.len();
        }
    }

    /// Cuts from new runs what equal samples already cover, and joins those of a file that touch.
    fn keep_new_samples(&self, runs: &mut [Record], batch: &Batch, kept: &mut Vec<Record>, dropped: OnDuplicates) {
        // Only samples that agree in all of this can repeat one another.
        let series =
            |run: &Record| (run.configuration(), run.sample_seconds, run.start % i64::from(run.sample_seconds.max(1)));
        runs.sort_by_key(|run| (series(run), run.start, run.origin()));
        for runs in runs.chunk_by(|a, b| series(a) == series(b)) {
            let mut stored = runs.iter().filter(|run| !self.is_new(run)).peekable();
            let first_kept = kept.len();
            let mut covered_to = 0;
            for run in runs.iter().filter(|run| self.is_new(run)) {
                let mut new_count = 0;
                while covered_to < run.end {
                    let start = covered_to.max(run.start);
                    if let Some(known) = stored.next_if(|known| known.start <= start) {
                        covered_to = start.max(known.end);
                        continue;
                    }
                    let end = stored.peek().map_or(run.end, |known| known.start.min(run.end));
                    let uncovered = Record { start, end, ..*run };
                    new_count += uncovered.count();
                    covered_to = end;
                    match kept[first_kept..].last_mut() {
                        Some(last) if goes_on(last, &uncovered, batch) => last.append_samples(&uncovered),
                        _ => kept.push(uncovered),
                    }
                }
                if new_count < run.count() {
                    dropped(run, run.count() - new_count);
                }
            }
        }
    }
}

fn goes_on(run: &Record, next: &Record, batch: &Batch) -> bool {
    run.file == next.file && run.end == next.start && batch.text(run.label) == batch.text(next.label)
}

/// Of equal new records it keeps none if they are known, or else one, with a label if any has one.
fn keep_one(is_known: bool, new: &[Record], kept: &mut Vec<Record>, dropped: OnDuplicates) {
    let chosen = new.iter().position(|record| !record.label.is_empty()).unwrap_or(0);
    for (index, record) in new.iter().enumerate() {
        if !is_known && index == chosen {
            kept.push(*record);
        } else {
            dropped(record, 1);
        }
    }
}

/// Packs the runs of one resource and product.
fn repack(runs: &mut [Record], batch: &Batch, packs: &mut Packs, out: &mut Vec<Record>) {
    let series = |run: &Record| (run.file, run.sample_seconds, batch.text(run.label));
    runs.sort_by_key(|run| (series(run), run.start));
    for runs in runs.chunk_by(|a, b| series(a) == series(b)) {
        packs.add_runs(&runs[0], &Vec::from_iter(runs.iter().map(SampleRun::of)), out);
    }
}
