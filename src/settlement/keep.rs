//! What a run keeps of its records.

use rayon::prelude::*;

use super::accounts::Accounts;
use super::findings::Findings;
use super::round_off::carried_records;
use crate::Result;
use crate::base::calendar::Timestamp;
use crate::billing::metering::BillingSnapshot;
use crate::billing::usage::timeline::Resolver;
use crate::billing::usage::{Batch, Kind, Record};
use crate::storage::state::{Filer, LEAST_ROWS_PER_PART, Part, PartWriter, small_runs};

#[derive(Default)]
struct KeptBatch<'a> {
    /// Its open records have a part of their own, unless they are few.
    part: Option<Part>,
    open: Vec<Record>,
    findings: Findings<'a>,
}

/// Stores what the next run starts from. With no writer it only looks for conflicts.
pub fn store_open_records<'a>(
    batches: &'a [Batch],
    before: &BillingSnapshot,
    accounts: &Accounts,
    through: Timestamp,
    writer: Option<&PartWriter>,
) -> Result<(Vec<Part>, Findings<'a>)> {
    let prices = before.prices;
    let is_ordinary = |record: &Record| before.amendments.confining(record.file).is_none();
    let has_orders = accounts.rated.iter().any(|rated| rated.has_rules && rated.has_ledger);
    let store_batch = |(number, batch): (usize, &'a Batch)| {
        let mut resolver = Resolver::default();
        let mut kept = KeptBatch::default();
        for resource in batch.resources() {
            let rated = if has_orders { accounts.of(resource.account()) } else { None };
            let is_usage = |record: &Record| rated.is_none_or(|rated| rated.is_pay_per_use(resource.id(), record));
            resolver.carry(
                resource,
                prices.shape(prices.current()),
                through,
                [&is_ordinary, &is_usage],
                &mut kept.open,
            );
            kept.findings.note(resource, &resolver.findings);
        }
        if let Some(writer) = writer
            && kept.open.len() >= LEAST_ROWS_PER_PART
        {
            kept.part = writer.carry(number, batch, &std::mem::take(&mut kept.open), &prices.products)?;
        }
        Ok(kept)
    };
    let kept = batches.par_iter().enumerate().map(store_batch).collect::<Result<Vec<_>>>()?;
    let mut parts = Vec::new();
    if let Some(writer) = writer {
        let open = Vec::from_iter(kept.iter().map(|kept| kept.open.as_slice()));
        for run in small_runs(open.iter().map(|records| records.len())) {
            let sources =
                Vec::from_iter(run.clone().flat_map(|number| open[number].iter().map(move |_| &batches[number])));
            let joined = Batch::adopt(open[run.clone()].concat(), 0, |index| sources[index]);
            parts.extend(writer.carry(run.start, &joined, &joined.records, &prices.products)?);
        }
    }
    let mut findings = Findings::default();
    for kept in kept {
        parts.extend(kept.part);
        findings.absorb(kept.findings);
    }
    Ok((parts, findings))
}

/// Stores the records that the run has taken in, and the round-off that it has charged.
pub fn store_new_records(
    batches: &[Batch],
    before: &BillingSnapshot,
    accounts: &Accounts,
    through: Timestamp,
    writer: &PartWriter,
) -> Result<Vec<Part>> {
    let is_new =
        |record: &Record| record.file >= before.next_file && !matches!(record.kind, Kind::Carried | Kind::Placeholder);
    let BillingSnapshot { prices, amendments, zone, .. } = *before;
    let filer = Filer { writer, products: &prices.products, amendments, zone, through };
    let mut parts = filer.new_records(batches, is_new)?;
    parts.extend(filer.carried_round_off(carried_records(&accounts.rated))?);
    Ok(parts)
}
