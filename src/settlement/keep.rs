//! What a run keeps of its records.

use rayon::prelude::*;

use super::accounts::Accounts;
use super::findings::Findings;
use super::round_off::carried_records;
use crate::Result;
use crate::base::calendar::Period;
use crate::billing::metering::BillingSnapshot;
use crate::billing::usage::timeline::Resolver;
use crate::billing::usage::{Batch, Kind, Record};
use crate::storage::state::{Filer, Part, PartWriter};

/// Stores the new records, and what the next run starts from. With no writer it only looks for conflicts.
pub fn store_records<'a>(
    batches: &'a [Batch],
    before: &BillingSnapshot,
    accounts: &Accounts,
    due: Period,
    writer: Option<&PartWriter>,
) -> Result<(Vec<Part>, Findings<'a>)> {
    let (prices, is_ordinary) = (before.prices, |record: &Record| before.amendments.confining(record.file).is_none());
    let is_new =
        |record: &Record| record.file >= before.next_file && !matches!(record.kind, Kind::Carried | Kind::Placeholder);
    let has_orders = accounts.rated.iter().any(|rated| rated.has_rules && rated.has_ledger);
    let store_batch = |(number, batch): (usize, &'a Batch)| {
        let (mut resolver, mut carried, mut findings, mut parts) =
            (Resolver::default(), Vec::new(), Findings::default(), Vec::new());
        for resource in batch.resources() {
            let rated = if has_orders { accounts.of(resource.account()) } else { None };
            let is_usage = |record: &Record| rated.is_none_or(|rated| rated.is_pay_per_use(resource.id(), record));
            resolver.carry(resource, prices.shape(prices.current()), due.end, [&is_ordinary, &is_usage], &mut carried);
            findings.note(resource, &resolver.findings);
        }
        if let Some(writer) = writer {
            parts.extend(writer.carry(number, batch, &carried, &prices.products)?);
        }
        Ok((parts, findings))
    };
    let (mut parts, mut findings) = (Vec::new(), Findings::default());
    for (own_parts, own_findings) in batches.par_iter().enumerate().map(store_batch).collect::<Result<Vec<_>>>()? {
        parts.extend(own_parts);
        findings.absorb(own_findings);
    }
    if let Some(writer) = writer {
        let filer = Filer {
            writer,
            products: &prices.products,
            amendments: before.amendments,
            zone: before.zone,
            through: due.end,
        };
        parts.extend(filer.new_records(batches, is_new)?);
        parts.extend(filer.carried_round_off(carried_records(&accounts.rated))?);
    }
    Ok((parts, findings))
}
