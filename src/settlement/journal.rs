//! A run's entries in the journal.
//!
//! Like the bills, an account's balances are a pure function of its records. A run posts its new
//! lines and payments, and then whatever still differs between that function and the journal.

use std::collections::BTreeSet;

use rayon::prelude::*;

use super::accounts::Accounts;
use crate::Result;
use crate::base::calendar::{Month, Period};
use crate::base::money::Amounts;
use crate::billing::accounts::RatedAccount;
use crate::billing::journal::{Book, Entry, EntryKind, Postings};
use crate::billing::ledger::Watermarks;
use crate::billing::lines::{ChargeType, HourlySums};
use crate::billing::metering::BillingSnapshot;
use crate::billing::subscriptions::OrderCharge;
use crate::storage::state::{OrderEntry, Part, PartWriter, Store};

const ENTRIES_PER_PART: usize = 1 << 15;

/// What each of some hours in a row adds to an account's bill.
pub struct Charge<'a> {
    account: &'a str,
    month: Month,
    is_correction: bool,
    hours: Period,
    first_hour: Period,
    count: u32,
    amounts: Amounts,
}

impl<'a> Charge<'a> {
    pub fn all(
        account: &'a str,
        month: Month,
        is_correction: bool,
        sums: &mut HourlySums,
    ) -> impl Iterator<Item = Self> {
        let hours = sums.hours;
        sums.take().into_iter().map(move |(alike, amounts)| {
            let (first_hour, count) = (hours.hour(alike.start), alike.len() as u32);
            Self {
                account,
                month,
                is_correction,
                hours: first_hour.hull(hours.hour(alike.end - 1)),
                first_hour,
                count,
                amounts,
            }
        })
    }
}

pub struct Bookkeeper<'a> {
    pub store: &'a Store,
    pub snapshot: &'a BillingSnapshot<'a>,
    pub accounts: &'a Accounts<'a>,
    pub last: Watermarks,
    pub run: Watermarks,
}

impl<'a> Bookkeeper<'a> {
    /// Adds the journal's new parts to `parts`, and returns the accounts that they post to.
    pub fn post(
        &self,
        charges: &[Vec<Charge<'a>>],
        orders: &'a [OrderEntry],
        is_first: bool,
        writer: &PartWriter,
        parts: &mut Vec<Part>,
    ) -> Result<Vec<String>> {
        let (zone, mut posted_to) = (self.snapshot.zone, Vec::new());
        if is_first {
            posted_to = self.open_books(writer, parts)?;
        }
        let (mut chosen, mut others) = (Vec::from_iter(orders.iter().map(|order| self.order_entry(order))), Vec::new());
        for charges in charges.iter().flat_map(|charges| charges.chunk_by(|a, b| a.account == b.account)) {
            match self.accounts.with_ledger(charges[0].account) {
                Some(rated) => chosen.extend(charges.iter().map(|charge| self.late_entry(charge, rated))),
                None => others.extend(charges),
            }
        }
        chosen.sort_by_key(|entry| entry.account);
        chosen.extend(self.reallocations(&chosen));
        let own = self
            .accounts
            .rated
            .iter()
            .flat_map(|rated| rated.ledger.entries.iter().map(|entry| (rated.id.as_str(), entry)));
        let all = Vec::from_iter(own.chain(chosen.iter().map(|entry| (entry.account, entry))));

        let (snapshot, run) = (self.snapshot, self.run);
        let invoiced = others.par_chunks(ENTRIES_PER_PART).map(|charges| {
            Vec::from_iter(charges.iter().map(|charge| entry_of(charge, Book::Invoiced, snapshot, run)))
        });
        let kept = all
            .par_chunks(ENTRIES_PER_PART)
            .map(|entries| Vec::from_iter(entries.iter().map(|&(account, entry)| entry.clone().about(account))));
        let written = invoiced
            .chain(kept)
            .enumerate()
            .map(|(number, entries)| writer.journal(format!("{number:05}"), &entries, zone));
        parts.extend(written.collect::<Result<Vec<_>>>()?.into_iter().flatten());

        let mut accounts =
            Vec::from_iter(others.iter().map(|charge| charge.account).chain(all.iter().map(|&(account, _)| account)));
        accounts.dedup();
        posted_to.extend(accounts.into_iter().map(str::to_owned));
        Ok(posted_to)
    }

    /// What was billed before there was a journal was invoiced, and is entered month by month.
    fn open_books(&self, writer: &PartWriter, parts: &mut Vec<Part>) -> Result<Vec<String>> {
        let (zone, mut accounts) = (self.snapshot.zone, BTreeSet::new());
        for month in self.store.billed_months()? {
            let (stored, time) = (self.store.detail(month)?, (month.period(zone).end - 1).min(self.last.clock));
            let entry = |(account, amounts)| {
                Entry::new(
                    account,
                    EntryKind::Opening,
                    month,
                    time,
                    Postings::earned(Book::Revenue, amounts).balanced_by(Book::Invoiced),
                )
            };
            let entries = Vec::from_iter(stored.totals()?.into_iter().map(entry));
            accounts.extend(entries.iter().map(|entry| entry.account.to_owned()));
            parts.extend(writer.journal(format!("00000-{month}"), &entries, zone)?);
        }
        Ok(accounts.into_iter().collect())
    }

    fn order_entry(&self, OrderEntry { billing_month, charge, line, .. }: &'a OrderEntry) -> Entry<'a> {
        let is_return = matches!(line.charge, OrderCharge::Refund | OrderCharge::Downgrade);
        let earned = Postings::earned(if is_return { Book::Refunds } else { Book::Revenue }, line.amounts);
        let is_late = *charge != ChargeType::Usage || line.time <= self.last.books_clock;
        let time = if is_late { line.time.max(self.run.books_clock) } else { line.time };
        let correction =
            if *charge == ChargeType::Usage { String::new() } else { format!("{} of the ", charge.name()) };
        let postings = (earned + line.paid).balanced_by(Book::Invoiced).times(charge.sign());
        Entry {
            period: Period::new(line.time, line.time),
            note: format!("{correction}{} of {} for {}", line.charge.name(), line.rate.product, line.resource),
            ..Entry::new(&line.account, EntryKind::Order, *billing_month, time, postings)
        }
    }

    /// Hours of the past are new to a funded account only now, even if their month had never been settled.
    fn late_entry(&self, charge: &Charge<'a>, rated: &RatedAccount) -> Entry<'a> {
        match rated.history.terms.at(self.snapshot.due_time(charge.first_hour)).is_funded() {
            true => entry_of(&Charge { is_correction: true, ..*charge }, Book::Cash, self.snapshot, self.run),
            false => entry_of(charge, Book::Invoiced, self.snapshot, self.run),
        }
    }

    /// `entries` are in order of account.
    fn reallocations(&self, entries: &[Entry]) -> Vec<Entry<'a>> {
        let (time, mut rest) = (self.run.books_clock, entries);
        let month = Month::of(time, self.snapshot.zone);
        let reallocation = |rated: &'a RatedAccount| {
            let own = rest.split_off(..rest.partition_point(|entry| *entry.account <= *rated.id)).unwrap_or_default();
            let posted =
                own.iter().chain(&rated.ledger.entries).fold(rated.posted_before, |sum, entry| sum + entry.total());
            let missing = rated.checkpoint.ledger.standing.posted - posted.held();
            (!missing.is_empty()).then(|| {
                Entry::new(&rated.id, EntryKind::Reallocation, month, time, missing.balanced_by(Book::Invoiced))
            })
        };
        self.accounts.rated.iter().filter(|rated| rated.has_ledger).filter_map(reallocation).collect()
    }
}

fn entry_of<'a>(charge: &Charge<'a>, payer: Book, snapshot: &BillingSnapshot, run: Watermarks) -> Entry<'a> {
    let (kind, time) = match charge.is_correction {
        true => (EntryKind::Correction, run.books_clock),
        false => (EntryKind::Usage, snapshot.due_time(charge.first_hour)),
    };
    let mut postings = Postings::earned(Book::Revenue, charge.amounts);
    postings[payer] = charge.amounts.payable;
    Entry {
        period: charge.hours,
        count: charge.count,
        ..Entry::new(charge.account, kind, charge.month, time, postings)
    }
}
