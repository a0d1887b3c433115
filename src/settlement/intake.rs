//! Reading a run's files, and the rejected rows that a new config may let in.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use rayon::prelude::*;

use super::{Summary, reread};
use crate::Result;
use crate::base::progress::Observer;
use crate::billing::usage::{Batch, FileId, Record};
use crate::ingest::{Context, Dialect, Intake, Outcome, READ_OTHERWISE, UsageFile, read_file, read_rows};
use crate::storage::state::{RejectChanges, ShardLayout, Store};

/// What a run has read.
#[derive(Default)]
pub struct Arrivals {
    pub first_file: FileId,
    /// Their ids count up from `first_file`.
    pub intakes: Vec<Intake>,
    pub seen: Vec<(Arc<str>, FileId, Option<String>)>,
    pub rejects: RejectChanges,
    /// The indexes of the files that were read whole again.
    reread: Vec<usize>,
    /// Stored volumes that came from half a line, each with its key and the reading that has the whole line.
    pub voided: Vec<(Record, String, FileId)>,
    /// What may have been misread, with its file.
    pub warnings: Vec<(Arc<str>, String)>,
}

impl Arrivals {
    pub fn new(first_file: FileId) -> Self {
        Self { first_file, ..Self::default() }
    }

    pub fn next_file(&self) -> FileId {
        FileId(self.first_file.0 + self.intakes.len() as u32)
    }

    pub fn get_mut(&mut self, file: FileId) -> &mut Intake {
        &mut self.intakes[(file.0 - self.first_file.0) as usize]
    }

    pub fn name(&self, file: FileId, store: &Store) -> Result<Arc<str>> {
        match file.0.checked_sub(self.first_file.0) {
            Some(index) => Ok(self.intakes[index as usize].name.clone()),
            None => Ok(store.file(file)?.0.into()),
        }
    }

    pub fn take_batches(&mut self) -> Vec<Batch> {
        self.intakes.iter_mut().flat_map(|intake| std::mem::take(&mut intake.batches)).collect()
    }

    /// Reads the files that are new or changed. Those of a replacement are all read, and are not remembered.
    pub fn read(
        &mut self,
        store: &Store,
        context: &Context,
        files: &[UsageFile],
        is_replacement: bool,
        observer: &dyn Observer,
        summary: &mut Summary,
    ) -> Result<()> {
        let has_new_config = store.last_run()?.config != context.config.fingerprint;
        let earlier = files.iter().map(|file| if is_replacement { Ok(None) } else { store.latest_reading(&file.name) });
        let earlier = earlier.collect::<Result<Vec<_>>>()?;
        for (file, (_, _, reading)) in
            files.iter().zip(&earlier).filter_map(|(file, earlier)| Some((file, earlier.as_ref()?)))
        {
            if has_new_config
                && reading.counts.records > 0
                && reading.source != context.source_of(&file.name).fingerprint()
                && summary.warnings.len() < 10
            {
                summary.warnings.push(format!("{}: {READ_OTHERWISE}", file.name));
            }
        }
        let changed: Vec<_> = files
            .iter()
            .zip(&earlier)
            .filter_map(|(file, earlier)| Some((file, earlier, file.size_if_changed(context, earlier.as_ref())?)))
            .collect();
        observer.begin("Reading", changed.iter().map(|(_, _, size)| size).sum());
        let outcomes: Vec<_> =
            changed.par_iter().map(|(file, earlier, _)| read_file(context, file, earlier.as_ref())).collect();
        for (outcome, (file, earlier, _)) in outcomes.into_iter().zip(changed) {
            match outcome {
                Outcome::Unchanged(signature) => {
                    let earlier = earlier.as_ref().filter(|(_, known, _)| *known != signature);
                    self.seen.extend(earlier.map(|(id, _, _)| (file.name.clone(), *id, signature)))
                }
                Outcome::Postponed(reason) => summary.warnings.push(format!("{}: {reason}", file.name)),
                Outcome::Read(mut intake) => {
                    intake.set_id(self.next_file());
                    if let Some(layout) =
                        ShardLayout::of(context.config).filter(|_| context.source_of(&file.name).is_disjoint)
                        && let Some(raw) = layout.dealt(&file.name)?
                    {
                        intake.reading.identity = raw.identity;
                    }
                    let is_rest = intake.reading.continues.is_some();
                    if !is_replacement {
                        self.seen.push((file.name.clone(), intake.id, intake.signature.clone()));
                    }
                    if let Some((earlier_id, _, _)) =
                        earlier.as_ref().filter(|_| !is_rest && intake.reading.dialect.is_some())
                    {
                        self.reread.push(self.intakes.len());
                        self.rejects.resolved.extend(reread::reconcile(store, context, &mut intake)?);
                        self.voided.extend(reread::cut_short_volumes(&intake, *earlier_id));
                    } else if earlier.is_none() && !is_replacement {
                        reread::drop_if_known(store, context, &mut intake)?;
                    }
                    summary.files_read += 1;
                    summary.warnings.extend(intake.warnings.iter().map(|warning| format!("{}: {warning}", file.name)));
                    summary.warnings.extend(intake.is_unfinished.then(|| {
                        format!("{}: its last line may still be being written, and is left for the next run", file.name)
                    }));
                    self.warnings.extend(
                        intake
                            .warnings
                            .iter()
                            .filter(|_| intake.reading.counts.rows > 0)
                            .map(|warning| (file.name.clone(), warning.clone())),
                    );
                    summary.show_rejects(&intake.rejects);
                    self.rejects.add(store, std::mem::take(&mut intake.rejects), is_rest)?;
                    self.intakes.push(*intake);
                }
            }
        }
        let mut shown = HashSet::default();
        summary.warnings.retain(|warning| shown.insert(warning.clone()));
        Ok(())
    }

    /// Reads stored rejects again. The rows of one file name count as one file, however many
    /// versions of it they came from, since each was stored only once.
    pub fn retry(&mut self, store: &Store, context: &Context, summary: &mut Summary) -> Result<()> {
        let (mut stored, mut dialects) = (store.rejects_to_retry()?, HashMap::<FileId, Option<Dialect>>::default());
        let corrected = HashSet::from_iter(&self.rejects.resolved);
        stored.retain(|row| !corrected.contains(&row.id));
        for file in stored.iter().map(|stored| stored.reject.file_id) {
            if let std::collections::hash_map::Entry::Vacant(entry) = dialects.entry(file) {
                entry.insert(store.file(file)?.1.dialect);
            }
        }
        let place = |stored: &crate::storage::state::StoredReject| {
            (stored.reject.file.clone(), &dialects[&stored.reject.file_id])
        };
        for rows in stored.chunk_by(|a, b| place(a) == place(b)) {
            // Rows of several versions can share a line number, so they go by their place in the list.
            let texts: Vec<(u64, &[u8])> =
                (0..).zip(rows).map(|(index, row)| (index, row.reject.text.as_slice())).collect();
            let (name, dialect) = place(&rows[0]);
            let Some(mut intake) = dialect.as_ref().and_then(|dialect| read_rows(context, &name, dialect, &texts))
            else {
                continue;
            };
            let mut causes: HashMap<u64, String> =
                intake.rejects.drain(..).map(|reject| (reject.line, reject.cause)).collect();
            let recovered = (rows.len() - causes.len()) as u64;
            for (index, row) in (0..).zip(rows) {
                match causes.remove(&index) {
                    Some(cause) => self.rejects.new_causes.push((row.id, cause)),
                    None => self.rejects.resolved.push(row.id),
                }
            }
            if recovered > 0 {
                intake.set_id(self.next_file());
                intake.renumber_lines(|index| rows[index as usize].reject.line);
                (intake.reading.counts.rows, intake.reading.counts.rejected) = (recovered, 0);
                summary.recovered += recovered;
                self.intakes.push(intake);
            }
        }
        Ok(())
    }

    /// Counts the records that are left once duplicates are gone, and sums up.
    pub fn count(&mut self, batches: &[Batch], summary: &mut Summary) {
        for record in batches.iter().flat_map(|batch| &batch.records) {
            if record.file >= self.first_file {
                let reading = &mut self.get_mut(record.file).reading;
                reading.counts.records += record.count();
            }
        }
        for intake in self.reread.iter().map(|&index| &self.intakes[index]) {
            // A file that repeats earlier rows is a new version, and not new usage under an old name.
            self.rejects.reread.push((intake.name.clone(), intake.reading.counts.duplicates > 0));
        }
        self.intakes.iter().for_each(|intake| summary.counts += intake.reading.counts);
    }
}
