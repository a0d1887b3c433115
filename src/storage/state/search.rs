//! Finding the parts, and in them the records, that lie in the wanted periods.

use foldhash::HashMap;

use super::shelves::{Family, Shelf};
use super::{Part, PartKind, Store, Wanted};
use crate::Result;
use crate::base::calendar::Period;
use crate::billing::usage::{Batch, Products, Record, account_of};

/// What is wanted from one shelf.
#[derive(Clone, Copy)]
pub(super) struct Search<'a> {
    pub shelf: Shelf,
    pub wanted: &'a Wanted,
}

impl Store {
    /// The records of these families that lie in the wanted periods, and that `keep` wants.
    pub fn overlapping(
        &self,
        families: &[Family],
        wanted: &Wanted,
        products: &Products,
        keep: impl Fn(&str, &Record) -> bool + Sync,
    ) -> Result<Vec<Batch>> {
        let shelves = families.iter().flat_map(|family| family.shelves());
        let searches: Vec<Search> = shelves.map(|&shelf| Search { shelf, wanted }).collect();
        self.search(&searches, products, keep)
    }

    /// Reads each part once, however many of the searches need it.
    pub(super) fn search(
        &self,
        searches: &[Search],
        products: &Products,
        keep: impl Fn(&str, &Record) -> bool + Sync,
    ) -> Result<Vec<Batch>> {
        let mut parts = Vec::new();
        for &Search { shelf, wanted } in searches {
            let period = wanted.hull();
            let mut candidates = self.parts(PartKind::Records(shelf), period)?;
            if !matches!(shelf, Shelf::Events | Shelf::EndedEvents) {
                candidates.extend(self.parts(PartKind::Records(Shelf::Mixed), period)?);
            }
            parts.extend(self.narrow(candidates, wanted)?);
        }
        parts.sort_by(|a, b| a.path.cmp(&b.path));
        parts.dedup_by(|a, b| a.path == b.path);
        self.records(&parts, products, |key, record| {
            let search = searches.iter().find(|search| search.shelf == Shelf::of(record.kind));
            search.is_some_and(|search| search.wanted.of(key).overlaps(record.period())) && keep(key, record)
        })
    }

    /// Those of the parts that may hold something wanted.
    pub(super) fn narrow(&self, parts: Vec<Part>, wanted: &Wanted) -> Result<Vec<Part>> {
        let (mut needed, doubtful): (Vec<Part>, Vec<Part>) =
            parts.into_iter().partition(|part| part.period.overlaps(wanted.everyone));
        if doubtful.is_empty() {
            return Ok(needed);
        }
        let accounts = sorted_names(&wanted.by_account);
        let keys = sorted_names(&wanted.by_key);
        for part in doubtful {
            let [first, last] = &part.keys;
            let mut accounts = between(&accounts, account_of(first), account_of(last)).iter();
            if accounts.any(|account| wanted.of_account(account).overlaps(part.period)) {
                needed.push(part);
                continue;
            }
            let mut keys =
                between(&keys, first, last).iter().filter(|key| wanted.of(key).overlaps(part.period)).peekable();
            if keys.peek().is_none() {
                continue;
            }
            if self.key_hashes(&part)?.is_none_or(|hashes| keys.any(|key| hashes.may_hold(key))) {
                needed.push(part);
            }
        }
        Ok(needed)
    }
}

fn sorted_names(periods: &HashMap<String, Period>) -> Vec<&str> {
    let mut names: Vec<&str> = periods.keys().map(String::as_str).collect();
    names.sort_unstable();
    names
}

/// The names from `first` to `last`, both included.
fn between<'a>(sorted: &'a [&'a str], first: &str, last: &str) -> &'a [&'a str] {
    let from_first = &sorted[sorted.partition_point(|&name| name < first)..];
    &from_first[..from_first.partition_point(|&name| name <= last)]
}
