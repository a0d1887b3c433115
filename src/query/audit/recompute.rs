//! A month's published lines against those of one run over all the records.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::digest::FlowDigest;
use crate::base::calendar::{Month, Timestamp};
use crate::billing::rating::Remarks;
use crate::query::archive::{Archive, Extract};
use crate::settlement::flow::OrdinaryLines;
use crate::storage::bills::{FLOW_HEADER, FileKind, Published};
use crate::{Error, Result};

/// `net_lines` is the digest of the month's hours and corrections, which are among `flow`.
pub fn differences(
    archive: &Archive,
    month: Month,
    extract: &Extract,
    flow: &[&Published],
    net_lines: BTreeMap<Timestamp, u128>,
) -> Result<Vec<String>> {
    let zone = archive.config.zone;
    let window = month.period(zone);
    let rated = archive.rate(extract, &archive.last_run)?;
    let lines = OrdinaryLines::rate(rated.bills(), &extract.batches, month, window, &mut Remarks::default())?;
    let hours = wrong_hours(lines.as_ref(), flow, net_lines)?.into_iter().map(|hour| {
        format!(
            "net of reversals, the lines of the hour from {} are not those that the stored records give",
            zone.format(hour)
        )
    });
    let mut differences = Vec::from_iter(hours);
    for account in &rated.accounts {
        let mut published = archive.store.holding_orders(&account.id, window)?;
        let is_missing = |line: &&_| {
            let place = published.iter().position(|(_, other)| other.reads_as(line));
            place.map(|place| published.remove(place)).is_none()
        };
        let missing =
            Vec::from_iter(account.ledger.lines.iter().filter(|line| window.contains(line.time)).filter(is_missing));
        differences.extend(missing.into_iter().chain(published.iter().map(|(_, line)| line)).take(1).map(|line| {
            let (resource, account, time) = (&line.resource, &line.account, zone.format(line.time));
            format!("the order for {resource} of {account} at {time} is not billed as the stored records give")
        }));
    }
    Ok(differences)
}

fn wrong_hours(
    lines: Option<&OrdinaryLines>,
    flow: &[&Published],
    mut surplus: BTreeMap<Timestamp, u128>,
) -> Result<Vec<Timestamp>> {
    if let Some(lines) = lines {
        let text_of = |index: usize| {
            let mut text = FLOW_HEADER.as_bytes().to_vec();
            lines.write_hour(index, &mut Vec::new(), |bytes| text.extend_from_slice(bytes));
            text
        };
        let is_published = |&index: &usize| {
            let kind = FileKind::Hour { month: lines.month, hour: lines.hours.hour(index) };
            let checksum = format!("{:032x}", xxhash_rust::xxh3::xxh3_128(&text_of(index)));
            flow.iter().any(|file| file.kind == kind && file.checksum == checksum)
        };
        // With no corrections the bytes must be the same, which is quicker to see.
        let (hours, files) =
            (lines.busy_hours(), flow.iter().filter(|file| !matches!(file.kind, FileKind::Orders { .. })));
        if files.count() == hours.len() && hours.par_iter().all(is_published) {
            return Ok(Vec::new());
        }
        let digest =
            |&index: &usize| FlowDigest::read(text_of(index).as_slice(), lines.hours.zone()).map_err(Error::Refused);
        for (hour, expected) in
            hours.par_iter().map(digest).collect::<Result<Vec<_>>>()?.into_iter().flat_map(|digest| digest.net_lines)
        {
            let sum = surplus.entry(hour).or_default();
            *sum = sum.wrapping_sub(expected);
        }
    }
    Ok(surplus.into_iter().filter(|&(_, sum)| sum != 0).map(|(hour, _)| hour).collect())
}
