//! What a reading means for what was taken in, and rejected, from the same file before.

use std::collections::hash_map::Entry;

use foldhash::{HashMap, HashSet};

use crate::Result;
use crate::base::calendar::Period;
use crate::billing::usage::{Batch, FileId, Kind, Record};
use crate::ingest::{Context, Intake, READ_OTHERWISE, RejectKind, RowIdentity, identify};
use crate::storage::state::{Store, StoredReject};

fn drop_as_duplicates(intake: &mut Intake, is_known: impl Fn(&Record) -> bool) {
    for batch in &mut intake.batches {
        batch.retain_unpacked(|record| {
            let is_duplicate = is_known(record);
            if is_duplicate {
                intake.reading.counts.duplicates += record.count();
            }
            !is_duplicate
        });
    }
}

fn records(batches: &[Batch]) -> impl Iterator<Item = (&Batch, &Record)> {
    batches.iter().flat_map(|batch| batch.records.iter().map(move |record| (batch, record)))
}

/// Each with what can be read of it.
fn identified(rows: Vec<StoredReject>, store: &Store, context: &Context) -> Result<Vec<(StoredReject, RowIdentity)>> {
    let mut dialects = HashMap::default();
    let identified = |row: StoredReject| {
        let reject = &row.reject;
        let dialect = match dialects.entry(reject.file_id) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => new.insert(store.file(reject.file_id)?.1.dialect.unwrap_or_default()),
        };
        let identity = identify(context, &reject.file, dialect, &reject.text);
        Ok((row, identity))
    };
    rows.into_iter().map(identified).collect()
}

/// The ids of the outstanding rejects that are no stored records, each with its account if that can be read.
pub fn accounts_of_rejects(store: &Store, context: &Context) -> Result<Vec<(i64, Option<String>)>> {
    let rows = identified(store.outstanding_of_kind(RejectKind::Row)?, store, context)?;
    let mut all = Vec::from_iter(rows.into_iter().map(|(row, identity)| (row.id, identity.account)));
    for kind in [RejectKind::Fragment, RejectKind::File] {
        all.extend(store.outstanding_of_kind(kind)?.into_iter().map(|row| (row.id, None)));
    }
    Ok(all)
}

/// Leaves out the file's frozen lines, and returns the ids of its rejected rows that this version has put right.
pub fn reconcile(store: &Store, context: &Context, intake: &mut Intake) -> Result<Vec<i64>> {
    let rejected = identified(store.outstanding_rows_of(&intake.name)?, store, context)?;
    let (frozen_lines, lines) =
        (intake.reading.frozen_lines, HashSet::from_iter(rejected.iter().map(|(row, _)| row.reject.line)));
    if frozen_lines > 0 {
        drop_as_duplicates(intake, |record| record.lines().1 <= frozen_lines && !lines.contains(&record.line));
    }

    // A row is the same one if it has the same resource and time, or, where those were the fault, the same line.
    let mut by_resource: HashMap<&str, Vec<(&Batch, &Record)>> = HashMap::default();
    let mut by_line = HashMap::default();
    for (batch, record) in records(&intake.batches).filter(|_| !rejected.is_empty()) {
        by_resource.entry(batch.ids(record.key).1).or_default().push((batch, record));
        by_line.extend(batch.unpacked(record).filter(|run| lines.contains(&run.line)).map(|run| (run.line, run)));
    }
    let is_corrected = |(row, RowIdentity { resource, time, .. }): &&(StoredReject, RowIdentity)| {
        let line = row.reject.line;
        let is_then = |record: &Record| {
            time.is_none_or(|time| {
                record.start == time || (record.kind == Kind::Samples && record.period().contains(time))
            })
        };
        let is_there = |record: &Record| time.is_some() || (record.lines().0..=record.lines().1).contains(&line);
        match resource {
            Some(resource) => by_resource.get(resource.as_str()).is_some_and(|own| {
                own.iter()
                    .filter(|(_, record)| is_then(record))
                    .any(|(batch, record)| batch.unpacked(record).any(|run| is_then(&run) && is_there(&run)))
            }),
            None => by_line.get(&line).is_some_and(is_then),
        }
    };
    // One that is rejected again is reopened afterwards.
    Ok(rejected.iter().filter(is_corrected).map(|(row, _)| row.id).collect())
}

/// The volumes that the `earlier` reading took from half a line, unless the whole line says the same.
pub fn cut_short_volumes(intake: &Intake, earlier: FileId) -> Vec<(Record, String, FileId)> {
    let is_wrong = |(old_batch, old): &(&Batch, &Record)| {
        let is_repeated = |(batch, new): (&Batch, &Record)| {
            let has_same_id = !old_batch.label(old.label).record_id.is_empty() && new.details() == old.details();
            new.line == old.line
                && (has_same_id || (new.content() == old.content() && batch.text(new.key) == old_batch.text(old.key)))
        };
        old.kind == Kind::Volume && !records(&intake.batches).any(is_repeated)
    };
    records(&intake.cut_short)
        .filter(is_wrong)
        .map(|(batch, old)| (Record { file: earlier, ..*old }, batch.text(old.key).to_owned(), intake.id))
        .collect()
}

/// Drops all of a file that is known under another name, where its rows would not be told for repeats:
/// if it was moved within a `disjoint` source, or is read with other settings now.
pub fn drop_if_known(store: &Store, context: &Context, intake: &mut Intake) -> Result<()> {
    let (source, new) = (context.source_of(&intake.name), &intake.reading);
    let mut known = store.readings_with(&new.checksum)?;
    known.retain(|(name, old)| old.counts.rows > old.counts.rejected && std::ptr::eq(context.source_of(name), source));
    let is_read_otherwise = !known.is_empty() && known.iter().all(|(_, old)| old.source != new.source);
    if is_read_otherwise || (source.is_disjoint && known.iter().any(|(_, old)| old.identity == new.identity)) {
        intake.warnings.extend(is_read_otherwise.then(|| READ_OTHERWISE.to_owned()));
        intake.reading.frozen_lines = intake.reading.lines;
        drop_as_duplicates(intake, |_| true);
    }
    Ok(())
}

/// The ids of the rejected rows that a replacement covers, which must not come back later.
pub fn replaced_rejects(
    store: &Store,
    context: &Context,
    window: Period,
    is_replaced: impl Fn(&str) -> bool,
) -> Result<Vec<i64>> {
    let is_covered = |(_, identity): &(StoredReject, RowIdentity)| match identity {
        RowIdentity { account: Some(account), resource: Some(resource), time: Some(time) } => {
            window.contains(*time) && is_replaced(&format!("{account}\0{resource}"))
        }
        _ => false,
    };
    let rows = identified(store.outstanding_of_kind(RejectKind::Row)?, store, context)?;
    Ok(rows.into_iter().filter(is_covered).map(|(row, _)| row.id).collect())
}
