//! Samples into runs while they are parsed, so that memory follows resources and not rows.

use std::hash::BuildHasher;
use std::hint::black_box;

use foldhash::HashMap;
use foldhash::fast::RandomState;
use hashbrown::HashTable;
use rayon::prelude::*;

use super::lookahead::Lookahead;
use super::scattered::Scattered;
use crate::base::calendar::Timestamp;
use crate::billing::usage::{Batch, Record};

const MAX_PATTERN_BYTES: usize = 512;

/// The lengths of a slot's first row's text before its time, of the time, and of the text after it.
/// The two texts follow the slot's key. All are 0 if the row cannot serve as a pattern.
#[derive(Clone, Copy)]
struct Pattern {
    before: u32,
    time: u32,
    after: u32,
}

/// The rows that differ only in their time.
struct Slot {
    key_start: usize,
    key_length: u32,
    /// The slot that came next last time. Collectors keep their order, so this saves the hashing.
    successor: u32,
    priced_from: Timestamp,
    pattern: Pattern,
}

#[derive(Default)]
pub struct SampleFold {
    table: HashTable<u32>,
    /// It knows the slots whose pattern starts with the time.
    lookahead: Lookahead,
    hasher: RandomState,
    keys: Vec<u8>,
    slots: Vec<Slot>,
    last_slot: usize,
    /// The last row was the expected one, so it pays to expect the next.
    is_in_order: bool,
    /// Each slot's latest run for each meter. A run's index is its series.
    runs: Vec<Record>,
    scattered: Scattered,
    meters: usize,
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

impl SampleFold {
    #[inline]
    fn key(&self, slot: usize) -> &[u8] {
        let Slot { key_start, key_length, .. } = self.slots[slot];
        &self.keys[key_start..key_start + key_length as usize]
    }

    #[inline(always)]
    fn pattern(&self, slot: usize) -> [&[u8]; 2] {
        let Slot { key_start, key_length, pattern: Pattern { before, after, .. }, .. } = self.slots[slot];
        self.keys[key_start + key_length as usize..][..(before + after) as usize].split_at(before as usize).into()
    }

    /// If `text` starts with a slot's first row, but for its time: the slot, that time and the row's length.
    #[inline(always)]
    fn matching<'t>(&self, slot: usize, text: &'t [u8]) -> Option<(usize, &'t [u8], usize)> {
        let [before, after] = self.pattern(slot);
        let time = self.slots[slot].pattern.time as usize;
        let row = text.get(..before.len() + time + after.len())?;
        let (row_before, rest) = row.split_at(before.len());
        let (row_time, row_after) = rest.split_at(time);
        (is_same(row_after, after) && is_same(row_before, before)).then_some((slot, row_time, row.len()))
    }

    /// The slot, time and length of the row that starts `text`, if it repeats a known one but for its time.
    ///
    /// Such a row needs no splitting, provided that its time proves to be one.
    #[inline(always)]
    pub fn recognise<'t>(&mut self, text: &'t [u8]) -> Option<(usize, &'t [u8], usize)> {
        let last = self.slots.get(self.last_slot)?;
        let expected = last.successor;
        let Pattern { before, time, .. } = last.pattern;
        if self.is_in_order {
            return self.matching(expected as usize, text);
        } else if self.lookahead.is_spent() {
            if self.lookahead.lets_row_by() {
                return None;
            }
            self.look_ahead(text, (before + time) as usize);
        }
        let found = self.lookahead.next_guess().and_then(|slot| self.matching(slot, text));
        if let Some((slot, _, _)) = found {
            self.lookahead.was_right();
            self.follow(slot as u32, expected);
        } else {
            self.lookahead.was_wrong();
        }
        found
    }

    #[inline(never)]
    fn look_ahead(&mut self, text: &[u8], time_end: usize) {
        self.lookahead.look_up(text, time_end);
        // Reading it now, in one short loop, brings into the cache what those rows will need.
        for slot in self.lookahead.guessed_slots() {
            let [_, after] = self.pattern(slot);
            black_box((after.first().copied(), after.last().copied(), self.runs[slot * self.meters].end));
        }
    }

    #[inline(always)]
    fn follow(&mut self, slot: u32, expected: u32) {
        self.slots[self.last_slot].successor = slot;
        self.is_in_order = slot == expected;
        if self.is_in_order {
            self.lookahead.forget();
        }
    }

    #[inline(always)]
    pub fn find(&mut self, key: &[u8]) -> Option<usize> {
        let expected = self.slots.get(self.last_slot)?.successor;
        if self.is_in_order && is_same(self.key(expected as usize), key) {
            return Some(expected as usize);
        }
        let &slot = self.table.find(self.hasher.hash_one(key), |&slot| is_same(self.key(slot as usize), key))?;
        self.follow(slot, expected);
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
                self.scattered.add(index, time, line);
                continue;
            }
            if time > run.end {
                batch.records.push(*run);
                run.start = time;
                run.line = line;
            }
            run.end = time + i64::from(run.sample_seconds);
            run.set_last_line(line);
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
        let pattern = Pattern { before: before.len() as u32, time: time as u32, after: after.len() as u32 };
        self.slots.push(Slot {
            key_start: self.keys.len(),
            key_length: key.len() as u32,
            successor: slot,
            priced_from,
            pattern,
        });
        for text in [key, before, after] {
            self.keys.extend_from_slice(text);
        }
        self.runs.extend_from_slice(records);
        self.last_slot = slot as usize;
        self.meters = records.len();
        let mut table = std::mem::take(&mut self.table);
        table.insert_unique(self.hasher.hash_one(key), slot, |&slot| self.hasher.hash_one(self.key(slot as usize)));
        self.table = table;
        // One byte leaves room for a quote.
        if time > 0 && before.len() <= 1 {
            self.lookahead.insert(after, slot);
        }
    }

    /// Ends the folds of a file's stretches, and returns the duplicates that they dropped.
    ///
    /// Each stretch counted its lines from 0, and comes with the number of lines before it. Scattered
    /// samples are joined first, since in a shuffled file each stretch holds only odd seconds.
    pub fn finish(stretches: &mut [(Self, Batch, u64)]) -> u64 {
        stretches.par_iter_mut().for_each(|(fold, batch, lines_before)| {
            batch.records.extend_from_slice(&fold.runs);
            for record in &mut batch.records {
                record.renumber_lines(|line| line + *lines_before);
            }
        });
        let mut joined = Scattered::default();
        let mut places = HashMap::default();
        let mut templates = Vec::new();
        for (stretch, (fold, _, lines_before)) in stretches.iter_mut().enumerate() {
            joined.absorb(std::mem::take(&mut fold.scattered), *lines_before, |series| {
                *places.entry((fold.key(series / fold.meters).to_vec(), series % fold.meters)).or_insert_with(|| {
                    templates.push((stretch, fold.runs[series]));
                    templates.len() - 1
                })
            });
        }
        for (series, (stretch, template)) in templates.iter().enumerate() {
            joined.add_runs(series, template, &mut stretches[*stretch].1.records);
        }
        joined.duplicates
    }
}
