//! Samples into runs while they are parsed, so that memory follows resources and not rows.

use std::hash::BuildHasher;

use foldhash::HashMap;
use foldhash::fast::RandomState;
use hashbrown::HashTable;

use crate::calendar::Timestamp;
use crate::record::{Batch, Record};

const MAX_PATTERN_BYTES: usize = 512;
const PAGE_WORDS: usize = 64;
const PAGE_SECONDS: i64 = PAGE_WORDS as i64 * 64;

/// The rows that differ only in their time.
struct Slot {
    key_start: usize,
    key_length: u32,
    /// The slot that came next last time. Collectors keep their order, so this saves the hashing.
    successor: u32,
    priced_from: Timestamp,
    /// The lengths of its first row's text before the time, of the time, and of the text after it.
    /// The two texts follow the key. All are 0 if the row cannot serve as a pattern.
    pattern: [u32; 3],
}

/// The samples that arrived out of order in a stretch of time: a bit for each one's start.
struct Page {
    number: i64,
    lines: (u64, u64),
    bits: [u64; PAGE_WORDS],
}

#[derive(Default)]
pub struct SampleFold {
    table: HashTable<u32>,
    hasher: RandomState,
    keys: Vec<u8>,
    slots: Vec<Slot>,
    last_slot: usize,
    /// The last row was the expected one, so it pays to expect the next.
    is_in_order: bool,
    /// Each slot's latest run for each meter, and the pages of each of those.
    runs: Vec<Record>,
    pages: Vec<Vec<Page>>,
    meters: usize,
    duplicates: u64,
}

/// Equality without a call to the C library, which costs more than these few words do.
#[inline(always)]
fn is_same(a: &[u8], b: &[u8]) -> bool {
    let differ = |a: &[u8; 16], b: &[u8; 16]| u128::from_ne_bytes(*a) ^ u128::from_ne_bytes(*b);
    match (a.last_chunk(), b.last_chunk()) {
        _ if a.len() != b.len() => false,
        (Some(last_a), Some(last_b)) => {
            a.as_chunks().0.iter().zip(b.as_chunks().0).fold(differ(last_a, last_b), |bits, (a, b)| bits | differ(a, b))
                == 0
        }
        _ => a.iter().zip(b).all(|(a, b)| a == b),
    }
}

#[inline]
fn page_for(pages: &mut Vec<Page>, number: i64) -> &mut Page {
    let at = pages.binary_search_by_key(&number, |page| page.number).unwrap_or_else(|at| {
        pages.reserve_exact(pages.len() / 2 + 1);
        pages.insert(at, Page { number, lines: (u64::MAX, 0), bits: [0; PAGE_WORDS] });
        at
    });
    &mut pages[at]
}

impl SampleFold {
    #[inline]
    fn key(&self, slot: usize) -> &[u8] {
        let Slot { key_start, key_length, .. } = self.slots[slot];
        &self.keys[key_start..key_start + key_length as usize]
    }

    /// If `text` starts with the row that is expected next, but for its time: that row's slot, time and length.
    ///
    /// Such a row needs no splitting, provided that its time proves to be one.
    #[inline(always)]
    pub fn expect<'t>(&self, text: &'t [u8]) -> Option<(usize, &'t [u8], usize)> {
        let slot = self.slots.get(self.last_slot).filter(|_| self.is_in_order)?.successor as usize;
        let Slot { key_start, key_length, pattern, .. } = self.slots[slot];
        let [before, time, after] = pattern.map(|length| length as usize);
        let (known_before, known_after) =
            self.keys[key_start + key_length as usize..][..before + after].split_at(before);
        let (own_before, rest) = text.get(..before + time + after)?.split_at(before);
        let (own_time, own_after) = rest.split_at(time);
        (is_same(own_after, known_after) && is_same(own_before, known_before)).then_some((
            slot,
            own_time,
            before + time + after,
        ))
    }

    #[inline(always)]
    pub fn find(&mut self, key: &[u8]) -> Option<usize> {
        let expected = self.slots.get(self.last_slot)?.successor;
        if self.is_in_order && is_same(self.key(expected as usize), key) {
            return Some(expected as usize);
        }
        let &slot = self.table.find(self.hasher.hash_one(key), |&slot| is_same(self.key(slot as usize), key))?;
        self.slots[self.last_slot].successor = slot;
        self.is_in_order = slot == expected;
        Some(slot as usize)
    }

    /// Adds a sample to a slot, unless it has no price yet. A run that it ends goes to `batch`.
    #[inline(always)]
    pub fn extend(&mut self, slot: usize, time: Timestamp, line: u64, batch: &mut Batch) -> bool {
        if time < self.slots[slot].priced_from {
            return false;
        }
        self.last_slot = slot;
        for index in slot * self.meters..(slot + 1) * self.meters {
            let run = &mut self.runs[index];
            if time < run.end {
                let (page, second) =
                    (page_for(&mut self.pages[index], time / PAGE_SECONDS), (time % PAGE_SECONDS) as usize);
                self.duplicates += (page.bits[second / 64] >> (second % 64)) & 1;
                page.bits[second / 64] |= 1 << (second % 64);
                page.lines = (page.lines.0.min(line), line);
                continue;
            }
            if time > run.end {
                batch.records.push(*run);
                (run.start, run.line) = (time, line);
            }
            (run.end, run.mark) = (time + i64::from(run.sample_seconds), line);
        }
        true
    }

    /// Starts a key with its first row's records. `pattern` is that row's text around its time, and the time's length.
    pub fn insert(
        &mut self,
        key: &[u8],
        pattern: Option<([&[u8]; 2], usize)>,
        records: &[Record],
        priced_from: Timestamp,
    ) {
        let slot = self.slots.len() as u32;
        if let Some(last) = self.slots.get_mut(self.last_slot) {
            last.successor = slot;
        }
        let ([before, after], time) =
            pattern.filter(|([before, after], _)| before.len() + after.len() <= MAX_PATTERN_BYTES).unwrap_or_default();
        let pattern = [before.len(), time, after.len()].map(|length| length as u32);
        self.slots.push(Slot {
            key_start: self.keys.len(),
            key_length: key.len() as u32,
            successor: slot,
            priced_from,
            pattern,
        });
        [key, before, after].iter().for_each(|text| self.keys.extend_from_slice(text));
        self.runs.extend_from_slice(records);
        self.pages.resize_with(self.runs.len(), Vec::new);
        (self.last_slot, self.meters) = (slot as usize, records.len());
        let mut table = std::mem::take(&mut self.table);
        table.insert_unique(self.hasher.hash_one(key), slot, |&slot| self.hasher.hash_one(self.key(slot as usize)));
        self.table = table;
    }

    /// Ends the folds of a file's parts, and returns the duplicates that they dropped.
    ///
    /// Each part counted its lines from 0, and comes with the number of lines before it. Pages are
    /// joined first, since in a shuffled file each part holds only scattered seconds.
    pub fn finish(parts: &mut [(Self, Batch, u64)]) -> u64 {
        let mut duplicates = 0;
        let mut scattered = HashMap::default();
        for (part, (fold, batch, lines_before)) in parts.iter_mut().enumerate() {
            batch.records.extend_from_slice(&fold.runs);
            for record in &mut batch.records {
                record.line += *lines_before;
                record.mark += if record.sample_seconds > 0 { *lines_before } else { 0 };
            }
            duplicates += fold.duplicates;
            for (index, pages) in
                std::mem::take(&mut fold.pages).into_iter().enumerate().filter(|(_, pages)| !pages.is_empty())
            {
                let series = (fold.key(index / fold.meters).to_vec(), index % fold.meters);
                let (_, _, joined) = scattered.entry(series).or_insert((part, fold.runs[index], Vec::new()));
                for page in pages {
                    let into = page_for(joined, page.number);
                    into.lines = (into.lines.0.min(page.lines.0 + *lines_before), page.lines.1 + *lines_before);
                    for (into, bits) in into.bits.iter_mut().zip(page.bits) {
                        duplicates += u64::from((*into & bits).count_ones());
                        *into |= bits;
                    }
                }
            }
        }
        for (part, template, pages) in scattered.into_values() {
            add_runs(&template, &pages, &mut parts[part].1.records);
        }
        duplicates
    }
}

fn add_runs(template: &Record, pages: &[Page], out: &mut Vec<Record>) {
    let (first, step) = (out.len(), i64::from(template.sample_seconds));
    for page in pages {
        for (word, mut bits) in (0..).zip(page.bits) {
            while bits != 0 {
                let count = if step == 1 { (bits >> bits.trailing_zeros()).trailing_ones() } else { 1 };
                let start = page.number * PAGE_SECONDS + word * 64 + i64::from(bits.trailing_zeros());
                let end = start + step * i64::from(count);
                bits &= u64::MAX.unbounded_shl(bits.trailing_zeros() + count);
                match out[first..].last_mut() {
                    Some(run) if run.end == start => {
                        (run.end, run.line, run.mark) = (end, run.line.min(page.lines.0), run.mark.max(page.lines.1))
                    }
                    _ => out.push(Record { start, end, line: page.lines.0, mark: page.lines.1, ..*template }),
                }
            }
        }
    }
}
