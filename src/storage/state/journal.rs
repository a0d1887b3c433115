//! The journal's Parquet files. Hours in a row that post the same are one row.

use std::path::PathBuf;

use polars::prelude::{PolarsResult, polars_err};
use rayon::prelude::*;

use super::filing::FULL_SIZE;
use super::table::{Table, TableWriter};
use super::{Part, PartKind, PartWriter, Run, Store};
use crate::base::calendar::{Month, Period, Zone};
use crate::base::money::Money;
use crate::billing::journal::{Book, Entry, EntryKind, Postings};
use crate::{Error, Result};

impl PartWriter<'_> {
    /// `name` tells it from the run's other parts of the journal. A book with no postings has no column.
    pub fn journal(&self, name: String, entries: &[Entry], zone: Zone) -> Result<Option<Part>> {
        self.journal_of_run(self.run, name, entries, zone)
    }

    /// `run` is the last one whose entries these are.
    fn journal_of_run(&self, run: u32, name: String, entries: &[Entry], zone: Zone) -> Result<Option<Part>> {
        let each = || entries.iter();
        let accounts = each().map(|entry| entry.account).min().zip(each().map(|entry| entry.account).max());
        let months = each().map(|entry| entry.month).min().zip(each().map(|entry| entry.month).max());
        let (Some(accounts), Some((first, last))) = (accounts, months) else { return Ok(None) };
        let mut table = TableWriter::default()
            .texts("account_id", each().map(|entry| entry.account))
            .texts("note", each().map(|entry| entry.note.as_str()))
            .integers("kind", each().map(|entry| entry.kind as i64))
            .integers("month", each().map(|entry| entry.month.number()))
            .integers("time", each().map(|entry| entry.time))
            .integers("start", each().map(|entry| entry.period.start))
            .integers("end", each().map(|entry| entry.period.end))
            .integers("count", each().map(|entry| entry.count.into()));
        for (book, name) in
            Book::ALL.into_iter().filter(|&(book, _)| each().any(|entry| entry.postings[book] != Money::ZERO))
        {
            table = table.decimals(name, Money::PLACES, each().map(|entry| entry.postings[book].units()));
        }
        let (period, keys) = (first.period(zone).hull(last.period(zone)), [accounts.0, accounts.1].map(str::to_owned));
        let part = self.write(PartKind::Journal, name, period, keys, table)?;
        Ok(Some(Part { size: Some(entries.len()), layer: format!("journal-{run}"), run, ..part }))
    }
}

fn entries_of(table: &Table) -> PolarsResult<Vec<Entry<'_>>> {
    let (accounts, notes) = (table.texts("account_id")?, table.texts("note")?);
    let [kinds, months, times, starts, ends, counts] =
        ["kind", "month", "time", "start", "end", "count"].map(|name| table.integers(name));
    let (kinds, months, times, starts, ends, counts) = (kinds?, months?, times?, starts?, ends?, counts?);
    let books = Book::ALL.into_iter().filter(|(_, name)| table.has(name));
    let books = books.map(|(book, name)| Ok((book, table.decimals(name)?))).collect::<PolarsResult<Vec<_>>>()?;
    let entry = |row: usize| {
        let mut postings = Postings::default();
        books.iter().for_each(|(book, units)| postings[*book] = Money::from_units(units[row]));
        Ok(Entry {
            account: accounts[row],
            kind: EntryKind::ALL
                .get(kinds[row] as usize)
                .ok_or_else(|| polars_err!(ComputeError: "unknown kind of entry"))?
                .0,
            month: Month::from_number(months[row]),
            time: times[row],
            period: Period::new(starts[row], ends[row]),
            count: counts[row] as u32,
            note: notes[row].to_owned(),
            postings,
        })
    };
    (0..table.rows()).map(entry).collect()
}

/// Some of the journal's parts, which are read one at a time.
pub struct StoredJournal {
    folder: PathBuf,
    parts: Vec<Part>,
}

impl StoredJournal {
    /// What `read` makes of each part's entries, with each account's in the order in which they were written.
    pub fn map<T: Send>(&self, read: impl Fn(Vec<Entry>) -> T + Sync) -> Result<Vec<T>> {
        let read = |part: &Part| {
            let table = part.table(&self.folder)?;
            entries_of(&table).map(&read).map_err(|error| Error::damaged(&self.folder.join(&part.path), error))
        };
        self.parts.par_iter().map(read).collect()
    }
}

impl Store {
    /// The parts that may have entries whose billing months touch `period`, of one account or of all.
    pub fn journal(&self, period: Period, account: Option<&str>) -> Result<StoredJournal> {
        let mut parts = self.parts(PartKind::Journal, period)?;
        parts.retain(|part| account.is_none_or(|account| (&*part.keys[0]..=&*part.keys[1]).contains(&account)));
        parts.sort_by_key(|part| part.run);
        Ok(StoredJournal { folder: self.folder.clone(), parts })
    }

    /// Writes the entries of `sources`, which end with those of `run`, as one layer in order of account.
    pub(super) fn merge_journal(
        &self,
        sources: &[Part],
        run: u32,
        writer: &PartWriter,
        zone: Zone,
    ) -> Result<Vec<Part>> {
        let folder = &self.folder;
        let tables: Vec<Table> = sources.par_iter().map(|part| part.table(folder)).collect::<Result<_>>()?;
        let mut entries = Vec::with_capacity(tables.iter().map(Table::rows).sum());
        for (part, table) in sources.iter().zip(&tables) {
            entries.extend(entries_of(table).map_err(|error| Error::damaged(&folder.join(&part.path), error))?);
        }
        // Entries are large, so their places are sorted. Those also keep an account's entries in order.
        let mut order: Vec<(&str, usize)> = entries.iter().map(|entry| entry.account).zip(0..).collect();
        order.par_sort_unstable();
        let write = |(number, places): (usize, &[(&str, usize)])| {
            let share: Vec<Entry> = places.iter().map(|&(_, place)| entries[place].clone()).collect();
            writer.journal_of_run(run, format!("through{run:06}-{number:05}"), &share, zone)
        };
        let parts: Vec<Option<Part>> = order.par_chunks(FULL_SIZE).enumerate().map(write).collect::<Result<_>>()?;
        Ok(parts.into_iter().flatten().collect())
    }

    /// The last run, if the journal is complete up to it.
    pub fn journalled_run(&self) -> Result<Run> {
        Some(self.last_run()?).filter(|run| !run.lacks_journal()).ok_or_else(|| {
            Error::Refused(
                "this state is from before there was a journal; run `hourbill settle` once, which starts it".into(),
            )
        })
    }

    /// Those that have a detailed bill, in order.
    pub fn billed_months(&self) -> Result<Vec<Month>> {
        let sql = "SELECT month FROM published WHERE path GLOB 'detail/*' ORDER BY path";
        Ok(self.rows(sql, [], |row| row.get::<_, String>(0))?.iter().filter_map(|month| month.parse().ok()).collect())
    }
}
