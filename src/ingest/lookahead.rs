//! Guesses at the slots of samples that come in no fixed order. A wrong guess costs only time, since each is checked.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

/// Rows are looked up this many at a time, which lets their cache misses overlap.
const MAX_ROWS_AHEAD: usize = 64;
/// After a wrong guess, at most this many rows go by before the next try.
const MAX_PAUSE_ROWS: u32 = 64;
const NO_SLOT: u32 = u32::MAX;

#[derive(Default)]
pub struct Lookahead {
    /// The hash of the text after a row's time, and its slot.
    table: HashTable<(u32, u32)>,
    hasher: RandomState,
    /// For the coming rows, last first.
    guesses: Vec<u32>,
    /// How far to look next. It starts small, so that a file that is mostly in order wastes little.
    rows_ahead: usize,
    /// Wrong guesses in a row, and rows to let by before the next try.
    misses: u32,
    pause_rows: u32,
}

#[inline(always)]
fn widened(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

impl Lookahead {
    pub fn insert(&mut self, after_time: &[u8], slot: u32) {
        let hash = self.hasher.hash_one(after_time) as u32;
        self.table.insert_unique(widened(hash), (hash, slot), |&(hash, _)| widened(hash));
    }

    #[inline(always)]
    pub fn is_spent(&self) -> bool {
        self.guesses.is_empty()
    }

    /// Lets a row by, if guessing has not paid of late.
    #[inline(always)]
    pub fn lets_row_by(&mut self) -> bool {
        let is_paused = self.pause_rows > 0 || self.table.is_empty();
        self.pause_rows = self.pause_rows.saturating_sub(1);
        is_paused
    }

    /// Guesses for the rows that start `text`, whose times end at `time_end`.
    pub fn look_up(&mut self, text: &[u8], time_end: usize) {
        self.rows_ahead = (self.rows_ahead * 2).clamp(1, MAX_ROWS_AHEAD);
        let mut start = 0;
        for end in memchr::memchr_iter(b'\n', text).take(self.rows_ahead) {
            let Some(after_time) = text.get(start + time_end..end + 1) else { break };
            self.guesses.push(self.hasher.hash_one(after_time) as u32);
            start = end + 1;
        }
        for guess in &mut self.guesses {
            *guess = self.table.find(widened(*guess), |&(hash, _)| hash == *guess).map_or(NO_SLOT, |&(_, slot)| slot);
        }
        self.guesses.reverse();
    }

    pub fn guessed_slots(&self) -> impl Iterator<Item = usize> {
        self.guesses.iter().filter(|&&slot| slot != NO_SLOT).map(|&slot| slot as usize)
    }

    #[inline(always)]
    pub fn next_guess(&mut self) -> Option<usize> {
        self.guesses.pop().filter(|&slot| slot != NO_SLOT).map(|slot| slot as usize)
    }

    #[inline(always)]
    pub fn was_right(&mut self) {
        self.misses = 0;
    }

    pub fn was_wrong(&mut self) {
        self.forget();
        self.pause_rows = self.misses;
        self.misses = MAX_PAUSE_ROWS.min(self.misses + 1);
    }

    /// For when rows go by without a guess.
    pub fn forget(&mut self) {
        self.guesses.clear();
        self.rows_ahead = 0;
    }
}
