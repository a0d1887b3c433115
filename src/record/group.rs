use rayon::prelude::*;

use super::{Batch, FileId, Record};

/// Small enough to share out evenly and to stay in cache, large enough for a Parquet file.
const RECORDS_PER_BATCH: usize = 1 << 15;
const KEY_BYTES: usize = 10;
const INDEX_BITS: u32 = 20;
const PLACE_BITS: u32 = 48;

/// Ten bytes of a record's key, above its slice and its index in that slice.
///
/// Sorting these ten bytes at a time never follows a pointer to compare, however long a prefix
/// the keys share.
type Entry = u128;

struct Slices<'a>(Vec<(&'a Batch, &'a [Record])>);

impl Slices<'_> {
    #[inline]
    fn get(&self, entry: Entry) -> (&Batch, &Record) {
        let place = entry as u64 & ((1 << PLACE_BITS) - 1);
        let (batch, records) = self.0[(place >> INDEX_BITS) as usize];
        (batch, &records[(place & ((1 << INDEX_BITS) - 1)) as usize])
    }

    #[inline]
    fn key(&self, entry: Entry) -> &[u8] {
        let (batch, record) = self.get(entry);
        batch.bytes(record.key)
    }

    #[inline]
    fn with_key_from(&self, entry: Entry, offset: usize) -> Entry {
        let rest = self.key(entry).get(offset..).unwrap_or_default();
        let bytes = rest.first_chunk().copied().unwrap_or_else(|| {
            let mut padded = [0; 16];
            padded[..rest.len()].copy_from_slice(rest);
            padded
        });
        let place_mask = (1 << PLACE_BITS) - 1;
        (Entry::from_be_bytes(bytes) & !place_mask) | (entry & place_mask)
    }

    /// Sorts entries whose keys agree before `offset`.
    fn sort(&self, entries: &mut [Entry], mut offset: usize) {
        let is_large = entries.len() > 1 << 14;
        let is_tied = |a: &Entry, b: &Entry| a >> PLACE_BITS == b >> PLACE_BITS;
        loop {
            let load = |entry: &mut Entry| *entry = self.with_key_from(*entry, offset);
            if is_large {
                entries.par_iter_mut().for_each(load)
            } else {
                entries.iter_mut().for_each(load)
            }
            offset += KEY_BYTES;
            // A key has at most one NUL, so ten of them mean that all have ended.
            match entries.first() {
                Some(first) if !entries.iter().all(|entry| is_tied(first, entry)) => break,
                Some(first) if first >> PLACE_BITS != 0 => {}
                _ => return,
            }
        }
        let refine = |tied: &mut [Entry]| match tied.len() {
            1 => {}
            2 => tied.sort_by_key(|&entry| self.key(entry)),
            _ => self.sort(tied, offset),
        };
        if is_large {
            entries.par_sort_unstable();
            entries.par_chunk_by_mut(is_tied).for_each(refine);
        } else {
            entries.sort_unstable();
            entries.chunk_by_mut(is_tied).for_each(refine);
        }
    }

    fn gather(&self, entries: &[Entry], text_bytes_per_record: usize, first_new_file: FileId) -> Batch {
        let mut batch = Batch::with_capacity(entries.len(), entries.len() * text_bytes_per_record);
        let mut ahead = Vec::new();
        for entries in entries.chunks(256) {
            // A loop that only loads lets the cache misses overlap.
            ahead.clear();
            ahead.extend(entries.iter().map(|&entry| self.get(entry)).map(|(from, record)| (from, *record)));
            std::hint::black_box(ahead.iter().fold(0, |sum, (from, record)| {
                let key = from.bytes(record.key);
                sum ^ key.first().unwrap_or(&0) ^ key.last().unwrap_or(&0)
            }));
            ahead.iter().for_each(|(from, record)| batch.copy(record, from));
        }
        for records in batch.records.chunk_by_mut(|a, b| a.key == b.key).filter(|records| records.len() > 1) {
            records.sort_by_key(|record| (record.content(), record.origin()));
        }
        // A record can be both carried and read from history.
        batch.records.dedup_by(|a, b| {
            a.key == b.key && a.origin() == b.origin() && a.content() == b.content() && a.file < first_new_file
        });
        batch
    }
}

/// Regroups records into batches of whole resources, in order of account and resource.
/// Of a stored record, which is one from before `first_new_file`, one copy is kept.
pub fn group(batches: Vec<Batch>, first_new_file: FileId) -> Vec<Batch> {
    let slices =
        batches.iter().flat_map(|batch| batch.records.chunks(1 << INDEX_BITS).map(move |records| (batch, records)));
    let slices = Slices(slices.collect());
    let mut entries: Vec<Entry> = Vec::with_capacity(batches.iter().map(|batch| batch.records.len()).sum());
    for (slice, (_, records)) in slices.0.iter().enumerate() {
        entries.extend((0..records.len()).map(|index| ((slice << INDEX_BITS) | index) as Entry));
    }
    slices.sort(&mut entries, 0);

    let (mut shares, mut rest) = (Vec::new(), entries.as_slice());
    while !rest.is_empty() {
        let least = RECORDS_PER_BATCH.min(rest.len());
        let last_key = slices.key(rest[least - 1]);
        let (share, after) =
            rest.split_at(least + rest[least..].partition_point(|&entry| slices.key(entry) == last_key));
        shares.push(share);
        rest = after;
    }
    let text_bytes = batches.iter().map(Batch::text_bytes).sum::<usize>() / entries.len().max(1) + 2;
    shares.into_par_iter().map(|share| slices.gather(share, text_bytes, first_new_file)).collect()
}
