//! Volume records with one account, product and `record_id` count once, whenever they arrive.

use foldhash::HashSet;
use rayon::prelude::*;
use xxhash_rust::xxh3::xxh3_128;

use super::intake::Arrivals;
use crate::Result;
use crate::base::calendar::{Period, Zone};
use crate::billing::usage::{Amendments, Batch, Kind, Origin, Products};
use crate::ingest::{Reject, RejectKind};
use crate::storage::state::{Store, VolumeId, Wanted};

#[derive(Default)]
pub struct Verdicts {
    /// The records that count from now on.
    pub counted: Vec<(u128, VolumeId)>,
    /// Records that disagree with the one that counts.
    pub conflicts: Vec<Reject>,
    /// The stored records that no longer count.
    pub voided: Wanted,
}

/// Drops the fresh records whose id is taken. Of records that disagree the lowest quantity counts,
/// then the earliest, so that the order of arrival does not matter. One from a replacement stays.
pub fn judge(
    store: &Store,
    fresh: &mut [Batch],
    arrivals: &mut Arrivals,
    amendments: &mut Amendments,
    products: &Products,
    zone: Zone,
) -> Result<Verdicts> {
    let with_ids = |(number, batch): (usize, &Batch)| -> Vec<_> {
        let volumes = batch.records.iter().enumerate().filter(|(_, record)| record.kind == Kind::Volume);
        let hashed = volumes.filter_map(|(index, record)| {
            let id = Some(batch.label(record.label).record_id).filter(|id| !id.is_empty())?;
            let hash = xxh3_128([batch.ids(record.key).0, products.name(record.product), id].join("\0").as_bytes());
            Some((hash, number, index))
        });
        hashed.collect()
    };
    let mut claims: Vec<(u128, usize, usize)> = fresh.par_iter().enumerate().flat_map_iter(with_ids).collect();
    claims.par_sort_unstable();

    let (mut verdicts, mut dropped) = (Verdicts::default(), HashSet::default());
    for claims in claims.chunk_by(|a, b| a.0 == b.0) {
        let (hash, number, index) = claims[0];
        let (first, batch) = (&fresh[number].records[index], &fresh[number]);
        let claim = |&(_, number, index): &(u128, usize, usize)| {
            let record = &fresh[number].records[index];
            let key = fresh[number].text(record.key).to_owned();
            (
                VolumeId { key, time: record.start, quantity: record.quantity, file: record.file, line: record.line },
                Some((number, index)),
            )
        };
        let is_being_replaced = |stored: &VolumeId| {
            let is_named = amendments
                .replaced
                .get(&stored.key)
                .is_some_and(|ids| ids.contains(&(amendments.replacements.len() - 1)));
            amendments
                .confining(first.file)
                .is_some_and(|replacement| is_named && replacement.window.contains(stored.time))
        };
        let stored = store.volume_id(hash)?.filter(|stored| !is_being_replaced(stored));
        let mut rivals: Vec<_> =
            stored.map(|stored| (stored, None)).into_iter().chain(claims.iter().map(claim)).collect();
        rivals.sort_by_cached_key(|(id, place)| {
            let is_settled_for_good = place.is_none() && amendments.confining(id.file).is_some();
            (!is_settled_for_good, id.quantity, id.time, id.key.clone())
        });

        let (winner, winner_place) = rivals.remove(0);
        for (loser, place) in rivals {
            let was_replaced = winner_place.is_none() && amendments.confining(winner.file).is_some();
            let disagrees = (loser.quantity, &loser.key) != (winner.quantity, &winner.key) && !was_replaced;
            if let Some(place) = place {
                dropped.insert(place);
                arrivals.get_mut(loser.file).reading.counts.duplicates += u64::from(!disagrees);
            } else {
                amendments
                    .voided
                    .insert(Origin { file: loser.file, line: loser.line, product: first.product }, winner.file);
                verdicts.voided.add(&loser.key, Period::new(loser.time, loser.time + 1));
            }
            if disagrees {
                let (id, product) = (batch.label(first.label).record_id, products.name(first.product));
                let describe = |record: &VolumeId| {
                    format!(
                        "{} of {product} on {} at {}",
                        record.quantity,
                        record.key.replace('\0', "/"),
                        zone.format(record.time)
                    )
                };
                verdicts.conflicts.push(Reject {
                    file: arrivals.name(loser.file, store)?,
                    line: loser.line,
                    column: "record_id".to_owned(),
                    cause: format!(
                        "`{id}` is also the id of {}:{}, which is billed: {}",
                        arrivals.name(winner.file, store)?,
                        winner.line,
                        describe(&winner)
                    ),
                    kind: RejectKind::Conflict,
                    text: describe(&loser).into_bytes(),
                    file_id: loser.file,
                    subject: Some(Box::new((loser.key, loser.time))),
                });
            }
        }
        if winner_place.is_some() {
            verdicts.counted.push((hash, winner));
        }
    }
    for (number, batch) in fresh.iter_mut().enumerate().filter(|_| !dropped.is_empty()) {
        let mut indexes = 0..;
        batch.records.retain(|_| indexes.next().is_none_or(|index| !dropped.contains(&(number, index))));
    }
    Ok(verdicts)
}
