//! Samples that arrive out of order, as a bit for each one's start.

use std::collections::BTreeMap;

use crate::base::calendar::Timestamp;
use crate::billing::usage::Record;

const PAGE_WORDS: usize = 64;
const PAGE_SECONDS: i64 = PAGE_WORDS as i64 * 64;
const MAX_WAITING: usize = 1 << 15;

/// A page is a stretch of one series' time.
#[derive(Default)]
pub struct Scattered {
    /// By series and stretch.
    pages: BTreeMap<(usize, u32), u32>,
    /// For each series, its last odd and last even stretch, with their pages. Stretch 0 is never billable.
    recent: Vec<[(u32, u32); 2]>,
    bits: Vec<[u64; PAGE_WORDS]>,
    lines: Vec<(u64, u64)>,
    /// Page, second and line. Setting many bits in one short loop lets their cache misses overlap.
    waiting: Vec<(u32, u16, u64)>,
    pub duplicates: u64,
}

impl Scattered {
    #[cold]
    fn page(&mut self, series: usize, stretch: u32) -> u32 {
        *self.pages.entry((series, stretch)).or_insert_with(|| {
            self.bits.push([0; PAGE_WORDS]);
            self.lines.push((u64::MAX, 0));
            self.bits.len() as u32 - 1
        })
    }

    #[inline(always)]
    pub fn add(&mut self, series: usize, time: Timestamp, line: u64) {
        let (stretch, second) = ((time / PAGE_SECONDS) as u32, (time % PAGE_SECONDS) as u16);
        let page = match self.recent.get(series).map(|recent| recent[stretch as usize % 2]) {
            Some((known, page)) if known == stretch => page,
            _ => {
                let page = self.page(series, stretch);
                self.recent.resize(self.recent.len().max(series + 1), Default::default());
                self.recent[series][stretch as usize % 2] = (stretch, page);
                page
            }
        };
        self.waiting.push((page, second, line));
        if self.waiting.len() == MAX_WAITING {
            self.set_waiting();
        }
    }

    #[inline(never)]
    fn set_waiting(&mut self) {
        for (page, second, line) in self.waiting.drain(..) {
            let (word, lines) =
                (&mut self.bits[page as usize][usize::from(second) / 64 % PAGE_WORDS], &mut self.lines[page as usize]);
            self.duplicates += (*word >> (second % 64)) & 1;
            *word |= 1 << (second % 64);
            *lines = (lines.0.min(line), line);
        }
    }

    /// Takes in a later part of the file. `own_series` translates that part's series.
    pub fn absorb(&mut self, mut part: Self, lines_before: u64, mut own_series: impl FnMut(usize) -> usize) {
        part.set_waiting();
        self.duplicates += part.duplicates;
        for ((series, stretch), page) in part.pages {
            let (into, (first, last)) = (self.page(own_series(series), stretch) as usize, part.lines[page as usize]);
            self.lines[into] = (self.lines[into].0.min(first + lines_before), last + lines_before);
            for (into, bits) in self.bits[into].iter_mut().zip(part.bits[page as usize]) {
                self.duplicates += u64::from((*into & bits).count_ones());
                *into |= bits;
            }
        }
    }

    /// Adds a series' unbroken runs, as copies of `template`.
    pub fn add_runs(&self, series: usize, template: &Record, out: &mut Vec<Record>) {
        let (first, step) = (out.len(), i64::from(template.sample_seconds));
        for (&(_, stretch), &page) in self.pages.range((series, 0)..(series + 1, 0)) {
            let (line, last_line) = self.lines[page as usize];
            for (word, mut bits) in (0..).zip(self.bits[page as usize]) {
                while bits != 0 {
                    let count = if step == 1 { (bits >> bits.trailing_zeros()).trailing_ones() } else { 1 };
                    let start = i64::from(stretch) * PAGE_SECONDS + word * 64 + i64::from(bits.trailing_zeros());
                    let end = start + step * i64::from(count);
                    bits &= u64::MAX.unbounded_shl(bits.trailing_zeros() + count);
                    let mut run = Record { start, end, line, ..*template };
                    run.set_last_line(last_line);
                    match out[first..].last_mut() {
                        Some(last) if last.end == start => last.append_samples(&run),
                        _ => out.push(run),
                    }
                }
            }
        }
    }
}
