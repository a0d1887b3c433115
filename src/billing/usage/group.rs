//! Sorting records by account and resource.

use rayon::prelude::*;

use super::{Batch, FileId, Record};

/// Small enough to share out evenly and to stay in cache, large enough for a Parquet file.
const RECORDS_PER_BATCH: usize = 1 << 15;
/// For the size of a batch, this many packed readings count as one record.
const READINGS_PER_RECORD: usize = 32;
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
        let (batch, records) = self.0[slice_of(entry)];
        (batch, &records[entry as usize & ((1 << INDEX_BITS) - 1)])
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

    /// How many of the first `entries` fill a batch, where a pack counts for more than one record.
    fn count_for_batch(&self, entries: &[Entry]) -> usize {
        let mut weight = 0;
        for (index, &entry) in entries.iter().enumerate() {
            let (_, record) = self.get(entry);
            weight += 1;
            if record.is_packed() {
                weight += record.count() as usize / READINGS_PER_RECORD;
            }
            if weight >= RECORDS_PER_BATCH {
                return index + 1;
            }
        }
        entries.len()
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
            let Some(&first) = entries.first() else { return };
            let differing_bits = entries.iter().fold(0, |bits, entry| bits | (entry ^ first));
            match differing_bits.leading_zeros() as usize / 8 {
                // A key has at most one NUL, so ten of them mean that all have ended.
                KEY_BYTES.. if first >> PLACE_BITS == 0 => return,
                KEY_BYTES.. => offset += KEY_BYTES,
                // Loading again while the entries are in memory order is cheaper than settling ties later.
                shared_bytes @ 1.. if is_large => offset += shared_bytes,
                _ => break,
            }
        }
        let refine = |tied: &mut [Entry]| match tied.len() {
            1 => {}
            2 => tied.sort_by_key(|&entry| self.key(entry)),
            _ => self.sort(tied, offset + KEY_BYTES),
        };
        if is_large {
            entries.par_sort_unstable();
            entries.par_chunk_by_mut(is_tied).for_each(refine);
        } else {
            entries.sort_unstable();
            entries.chunk_by_mut(is_tied).for_each(refine);
        }
    }
}

#[inline]
fn slice_of(entry: Entry) -> usize {
    ((entry as u64 & ((1 << PLACE_BITS) - 1)) >> INDEX_BITS) as usize
}

fn order_each_resource(batch: &mut Batch, first_new_file: FileId) {
    for records in batch.records.chunk_by_mut(|a, b| a.key == b.key).filter(|records| records.len() > 1) {
        records.sort_by_key(Record::sort_key);
    }
    // A record can be both carried and read from history.
    let mut records = std::mem::take(&mut batch.records);
    records.dedup_by(|a, b| {
        a.key == b.key
            && a.origin() == b.origin()
            && a.content() == b.content()
            && a.file < first_new_file
            && batch.pack_bytes(a) == batch.pack_bytes(b)
    });
    batch.records = records;
}

/// Regroups records into batches of whole resources, in order of account and resource.
/// Of a stored record, which is one from before `first_new_file`, one copy is kept.
pub fn group(mut batches: Vec<Batch>, first_new_file: FileId) -> Vec<Batch> {
    let mut slices = Slices(Vec::new());
    let mut batch_of_slice = Vec::new();
    for (index, batch) in batches.iter().enumerate() {
        for records in batch.records.chunks(1 << INDEX_BITS) {
            slices.0.push((batch, records));
            batch_of_slice.push(index);
        }
    }
    let mut entries: Vec<Entry> = Vec::with_capacity(batches.iter().map(|batch| batch.records.len()).sum());
    for (slice, (_, records)) in slices.0.iter().enumerate() {
        entries.extend((0..records.len()).map(|index| ((slice << INDEX_BITS) | index) as Entry));
    }
    slices.sort(&mut entries, 0);

    let has_packs = batches.iter().any(|batch| !batch.packs.is_empty());
    let mut shares = Vec::new();
    let mut rest = entries.as_slice();
    while !rest.is_empty() {
        let least = if has_packs { slices.count_for_batch(rest) } else { RECORDS_PER_BATCH.min(rest.len()) };
        let last_key = slices.key(rest[least - 1]);
        let (share, after) =
            rest.split_at(least + rest[least..].partition_point(|&entry| slices.key(entry) == last_key));
        shares.push(share);
        rest = after;
    }
    let text_bytes = batches.iter().map(Batch::text_bytes).sum::<usize>() / entries.len().max(1) + 2;
    let picked: Vec<Vec<Record>> =
        shares.par_iter().map(|share| share.iter().map(|&entry| *slices.get(entry).1).collect()).collect();

    // The old records go before the text is copied, which then reuses their memory.
    batches.iter_mut().for_each(|batch| batch.records = Vec::new());
    let sources = Vec::from_iter(batch_of_slice.into_iter().map(|index| &batches[index]));
    let gather = |(share, records): (&[Entry], Vec<Record>)| {
        let mut batch = Batch::adopt(records, share.len() * text_bytes, |index| sources[slice_of(share[index])]);
        order_each_resource(&mut batch, first_new_file);
        batch
    };
    shares.into_par_iter().zip(picked).map(gather).collect()
}
