//! What a run keeps of its records.

use rayon::prelude::*;

use super::findings::Findings;
use crate::Result;
use crate::calendar::Timestamp;
use crate::rating::View;
use crate::record::{Batch, Record};
use crate::store::{Part, PartWriter};
use crate::timeline::Resolver;

/// Stores the new records, and what the next run starts from. With no writer it only looks for conflicts.
pub fn store_records<'a>(
    batches: &'a [Batch],
    before: &View,
    through: Timestamp,
    writer: Option<&PartWriter>,
) -> Result<(Vec<Part>, Findings<'a>)> {
    let (prices, is_ordinary) = (before.prices, |record: &Record| before.amendments.confining(record.file).is_none());
    let store_batch = |(number, batch): (usize, &'a Batch)| {
        let (mut resolver, mut carried, mut findings, mut parts) =
            (Resolver::default(), Vec::new(), Findings::default(), Vec::new());
        for resource in batch.resources() {
            resolver.carry(resource.records, prices.shape(prices.current()), through, is_ordinary, &mut carried);
            findings.note(resource, &resolver.findings);
        }
        if let Some(writer) = writer {
            parts = writer.new_records(number, batch, before.next_file, &prices.products)?;
            parts.extend(writer.carry(number, batch, &carried, &prices.products)?);
        }
        Ok((parts, findings))
    };
    let (mut parts, mut findings) = (Vec::new(), Findings::default());
    for (own_parts, own_findings) in batches.par_iter().enumerate().map(store_batch).collect::<Result<Vec<_>>>()? {
        parts.extend(own_parts);
        findings.absorb(own_findings);
    }
    Ok((parts, findings))
}
