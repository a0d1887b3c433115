//! Stored records that cannot be billed, as rejects that name both sides.

use std::collections::BTreeMap;

use super::accounts::Accounts;
use super::intake::Arrivals;
use crate::Result;
use crate::base::calendar::{Timestamp, Zone};
use crate::base::text::counted;
use crate::billing::rating::Remarks;
use crate::billing::usage::timeline::{Finding, Problem};
use crate::billing::usage::{Batch, Kind, OrderTerms, Origin, Products, Record, Refusal, Resource, RunFinder};
use crate::ingest::{Reject, RejectKind};
use crate::storage::state::Store;

struct Found<'a> {
    batch: &'a Batch,
    record: Record,
    finding: Finding,
    winner: Option<Record>,
    /// Why an account's rules refused it, if they did.
    refusal: Option<String>,
}

/// One finding for each record, however many times it was resolved.
#[derive(Default)]
pub struct Findings<'a>(BTreeMap<(Origin, Timestamp), Found<'a>>);

impl<'a> Findings<'a> {
    #[inline]
    pub fn note(&mut self, resource: Resource<'a>, findings: &[Finding]) {
        let mut runs = RunFinder::new(resource);
        for &finding in findings {
            let record = runs.at(finding.record, finding.time);
            let winner = if let Problem::Conflict(winner) = finding.problem {
                Some(runs.at(winner, finding.time))
            } else {
                None
            };
            self.0.entry((record.origin(), record.start)).or_insert(Found {
                batch: resource.batch,
                record,
                finding,
                winner,
                refusal: None,
            });
        }
    }

    pub fn note_accounts(&mut self, accounts: &Accounts<'a>) {
        for remarks in accounts.rated.iter().map(|rated| &rated.remarks).chain([&accounts.remarks]) {
            self.note_remarks(remarks);
        }
    }

    pub fn note_remarks(&mut self, remarks: &Remarks<'a>) {
        for (resource, findings) in &remarks.findings {
            self.note(*resource, findings);
        }
        for &Refusal { resource, record, ref cause } in &remarks.refusals {
            let finding = Finding { record: 0, time: record.start, problem: Problem::NothingToChange };
            let found =
                Found { batch: resource.batch, record: *record, finding, winner: None, refusal: Some(cause.clone()) };
            self.0.insert((record.origin(), record.start), found);
        }
    }

    pub fn absorb(&mut self, other: Self) {
        for (key, found) in other.0 {
            self.0.entry(key).or_insert(found);
        }
    }

    pub fn into_rejects(
        self,
        arrivals: &Arrivals,
        store: &Store,
        products: &Products,
        zone: Zone,
    ) -> Result<Vec<Reject>> {
        let reject = |Found { batch, record, finding, winner, refusal }| {
            let ((account, resource), time) = (batch.ids(record.key), zone.format(finding.time));
            let (kind, cause) = match (winner, finding.problem) {
                _ if let Some(cause) = refusal => (RejectKind::Waiting, cause),
                (Some(winner), _) => {
                    let (own, other) = (configuration(&record, products), configuration(&winner, products));
                    let place = format!("{}:{}", arrivals.name(winner.file, store)?, lines_of(&winner));
                    let lost = if record.kind == Kind::Samples {
                        "where they overlap, only the other is billed"
                    } else {
                        "only the other is billed, unless `backfill --replace` says otherwise"
                    };
                    (
                        RejectKind::Conflict,
                        format!(
                            "conflict: this gives {resource} {own} at {time}, and {place} gives it {other}; {lost}"
                        ),
                    )
                }
                (None, Problem::SeveralItems) => (
                    RejectKind::Waiting,
                    format!(
                        "several items of {resource} are running at {time}, so this `change` must name its product"
                    ),
                ),
                (None, _) => (
                    RejectKind::Waiting,
                    format!(
                        "this `change` leaves its product or quantity empty, but {resource} is not running at {time}; it takes effect if its `create` or `purchase` arrives"
                    ),
                ),
            };
            let text = format!("{account} {resource}: {}", describe(&record, products, zone)).into_bytes();
            let subject = Some(Box::new((batch.text(record.key).to_owned(), finding.time)));
            Ok(Reject {
                file: arrivals.name(record.file, store)?,
                line: record.line,
                column: String::new(),
                cause,
                kind,
                text,
                file_id: record.file,
                subject,
            })
        };
        self.0.into_values().map(reject).collect()
    }
}

/// `12`, or `12-3611` for samples.
pub fn lines_of(record: &Record) -> String {
    match record.lines() {
        (first, last) if first == last => first.to_string(),
        (first, last) => format!("{first}-{last}"),
    }
}

fn configuration(record: &Record, products: &Products) -> String {
    let quantity = if record.has_quantity
        && !matches!(record.kind, Kind::Delete | Kind::Unsubscribe | Kind::AutoRenew | Kind::AutoRenewOff)
    {
        record.quantity.to_string()
    } else {
        String::new()
    };
    match (quantity.as_str(), products.name(record.product)) {
        ("", product) => product.to_owned(),
        (amount, "") if matches!(record.kind, Kind::TopUp | Kind::Gift) => format!("of {amount}"),
        (quantity, "") => format!("quantity {quantity}"),
        (quantity, product) => format!("{quantity} × {product}"),
    }
}

/// A record in words. Fingerprints of stored rejects include this text.
pub fn describe(record: &Record, products: &Products, zone: Zone) -> String {
    let what = format!("{} {}", record.kind.name(), configuration(record, products));
    match record.kind {
        Kind::Samples if record.is_packed() => format!(
            "{} of up to {} from {} to {}",
            counted(record.count(), "reading"),
            configuration(record, products),
            zone.format(record.start),
            zone.format(record.end)
        ),
        Kind::Interval | Kind::Samples => {
            format!("{} from {} to {}", what, zone.format(record.start), zone.format(record.end))
        }
        Kind::Purchase | Kind::Renew | Kind::AutoRenew if OrderTerms::of(record).months > 0 => {
            format!(
                "{} for {} at {}",
                what.trim_end(),
                counted(OrderTerms::of(record).months.into(), "month"),
                zone.format(record.start)
            )
        }
        _ => format!("{} at {}", what.trim_end(), zone.format(record.start)),
    }
}
