//! The rows of plain UTF-8 text, read in parallel.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use super::blocks::{BLOCK_BYTES, Window};
use super::fold::SampleFold;
use super::header::{Dialect, Plan, Shape};
use super::readings::{self, FoldedStretch};
use super::rows::{RowOutcome, RowReader};
use super::split::{MAX_LINE_BYTES, Split, Splitter, padded};
use super::values::Evidence;
use super::{Context, Counts, Origin, Reject, RejectKind};
use crate::billing::usage::Batch;

/// What the rejected rows of one file may hold in memory: about a million rows.
const MAX_REJECT_BYTES: usize = 256 << 20;
const LEAST_BLOCKS_PER_STRETCH: u64 = 4;
/// So that a thread that is ahead can take over from a slower one.
const STRETCHES_PER_THREAD: u64 = 4;

#[derive(Default)]
pub struct Scanned {
    pub batches: Vec<Batch>,
    pub rejects: Vec<Reject>,
    /// There were too many to keep.
    pub lost_rejects: bool,
    pub counts: Counts,
    pub evidence: Evidence,
    pub block_hashes: Vec<u128>,
    pub lines: u64,
}

pub struct Scanner<'a> {
    pub context: &'a Context<'a>,
    pub origin: &'a Origin<'a>,
    pub dialect: &'a Dialect,
    pub plan: &'a Plan,
}

/// A stretch of a file that one thread reads. It numbers its lines from 1.
struct UsageStretch<'a> {
    origin: &'a Origin<'a>,
    reader: RowReader<'a>,
    splitter: Splitter,
    found: Scanned,
    bytes: Range<u64>,
    reject_bytes: &'a AtomicUsize,
}

impl UsageStretch<'_> {
    #[inline]
    fn take(&mut self, padded: &[u8], length: usize, line: u64) {
        match self.reader.take(&self.splitter.row(padded), line) {
            Ok(RowOutcome::Records) => self.found.counts.rows += 1,
            Ok(RowOutcome::Skipped) => {
                self.found.counts.rows += 1;
                self.found.counts.skipped += 1;
            }
            Ok(RowOutcome::NotARow) => {}
            Err(_) if self.reader.is_another_shard_s(&self.splitter.row(padded)) => {
                self.found.counts.rows += 1;
                self.found.counts.skipped += 1;
            }
            Err(fault) => self.reject(RejectKind::Row, line, *fault, &padded[..length]),
        }
    }

    #[cold]
    fn reject(&mut self, kind: RejectKind, line: u64, (column, cause): (String, String), text: &[u8]) {
        let text = text.strip_suffix(b"\r").unwrap_or(text);
        self.found.counts.rows += 1;
        self.found.counts.rejected += 1;
        self.reader.values.evidence.has_invalid_text |= kind == RejectKind::Row && str::from_utf8(text).is_err();
        let bytes = size_of::<Reject>() + column.len() + cause.len() + text.len();
        if self.reject_bytes.fetch_add(bytes, Ordering::Relaxed) > MAX_REJECT_BYTES {
            self.found.lost_rejects = true;
        } else {
            self.found.rejects.push(Reject {
                column,
                text: text.to_vec(),
                ..Reject::new(kind, self.origin, line, cause)
            });
        }
    }
}

impl<'a> Scanner<'a> {
    fn new_stretch(&self, reject_bytes: &'a AtomicUsize) -> UsageStretch<'a> {
        UsageStretch {
            origin: self.origin,
            reader: RowReader::new(self.context, self.origin, self.dialect, self.plan),
            splitter: Splitter::new(self.dialect.delimiter),
            found: Scanned::default(),
            bytes: 0..0,
            reject_bytes,
        }
    }

    /// Reads the rows in `body`, and hashes the blocks from the one at `first_block_offset` on.
    pub fn scan(
        &self,
        file: &File,
        first_block_offset: u64,
        body: Range<u64>,
        lines_before: u64,
    ) -> io::Result<Scanned> {
        let blocks = (body.end - first_block_offset).div_ceil(BLOCK_BYTES);
        let threads = rayon::current_num_threads() as u64;
        // Each stretch of a file of samples holds every resource, so more of them would cost memory.
        let wanted_stretches =
            if self.plan.shape == Shape::Points || threads == 1 { threads } else { threads * STRETCHES_PER_THREAD };
        let most_stretches = (blocks / LEAST_BLOCKS_PER_STRETCH).clamp(1, wanted_stretches);
        for count in [most_stretches, 1] {
            let reject_bytes = AtomicUsize::new(0);
            let bound = |stretch: u64| body.end.min(first_block_offset + blocks * stretch / count * BLOCK_BYTES);
            let read = |stretch: u64| {
                self.read_stretch(
                    file,
                    body.end,
                    bound(stretch)..bound(stretch + 1),
                    (stretch == 0).then_some(body.start),
                    &reject_bytes,
                )
            };
            let stretches = (0..count as usize)
                .into_par_iter()
                .with_max_len(1)
                .map(|stretch| read(stretch as u64))
                .collect::<io::Result<Vec<UsageStretch>>>()?;
            // A stretch guesses that a row starts after its first line feed, which a quoted one disproves.
            if stretches.windows(2).all(|pair| pair[0].bytes.end == pair[1].bytes.start) {
                return Ok(self.without_other_shards(join(stretches, lines_before)));
            }
        }
        Err(io::Error::other("its parts do not join"))
    }

    /// Reads the rows that start within `bytes` or at its end.
    fn read_stretch<'p>(
        &self,
        file: &File,
        size: u64,
        bytes: Range<u64>,
        first_row: Option<u64>,
        reject_bytes: &'p AtomicUsize,
    ) -> io::Result<UsageStretch<'p>>
    where
        'a: 'p,
    {
        let mut stretch = Scanner::new_stretch(self, reject_bytes);
        let mut window = Window::new(file, size, bytes.clone());
        self.context.observer.advance(window.refill()?);
        match first_row {
            Some(offset) => window.consume((offset - bytes.start) as usize),
            None => window.skip_line()?,
        }
        stretch.bytes.start = window.offset();
        let last_start = bytes.end.min(size.saturating_sub(1));
        while window.offset() <= last_start && size > 0 {
            let line = stretch.found.lines + 1;
            if let Some(length) = stretch.reader.take_repeated(window.text(), line) {
                window.consume(length);
                stretch.found.counts.rows += 1;
                stretch.found.lines += 1;
                continue;
            }
            match stretch.splitter.split(window.padded(), window.is_last()) {
                Split::Row { length, lines } if length <= MAX_LINE_BYTES => {
                    stretch.take(window.padded(), length, line);
                    window.consume(length + 1);
                    stretch.found.lines += lines;
                }
                Split::Bad { length, cause } if length <= MAX_LINE_BYTES => {
                    stretch.reject(RejectKind::Row, line, (String::new(), cause.to_owned()), &window.text()[..length]);
                    window.consume(length + 1);
                    stretch.found.lines += 1;
                }
                Split::NeedMore if window.text().len() <= MAX_LINE_BYTES => {
                    let bytes_read = window.offset() - stretch.bytes.start;
                    if (BLOCK_BYTES * 3 / 2..BLOCK_BYTES * 5 / 2).contains(&bytes_read) {
                        stretch.reader.batch.reserve_times(((bytes.end - bytes.start) / bytes_read) as usize);
                    }
                    self.context.observer.advance(window.refill()?);
                }
                _ => {
                    let cause = format!("the line is longer than the limit of {} MB", MAX_LINE_BYTES >> 20);
                    stretch.reject(RejectKind::Fragment, line, (String::new(), cause), &window.text()[..200]);
                    window.skip_line()?;
                    stretch.found.lines += 1;
                }
            }
        }
        stretch.bytes.end = window.offset();
        stretch.found.block_hashes = window.block_hashes;
        Ok(stretch)
    }

    /// Reads rows that were kept as text, with their line numbers.
    pub fn scan_rows<'r>(&self, rows: impl Iterator<Item = (u64, &'r [u8])>) -> Scanned {
        let reject_bytes = AtomicUsize::new(0);
        let mut stretch = Scanner::new_stretch(self, &reject_bytes);
        for (line, text) in rows {
            let padded = padded(text);
            match stretch.splitter.split(&padded, true) {
                // The config now reads its account otherwise, and that shard may never have had the row.
                Split::Row { .. } if stretch.reader.is_another_shard_s(&stretch.splitter.row(&padded)) => {
                    let cause =
                        "its account is now in another shard; send the row again in a new file, and dismiss this";
                    stretch.reject(RejectKind::Row, line, (String::new(), cause.to_owned()), text)
                }
                Split::Row { length, .. } => stretch.take(&padded, length, line),
                Split::Bad { cause, .. } => {
                    stretch.reject(RejectKind::Row, line, (String::new(), cause.to_owned()), text)
                }
                Split::NeedMore => {}
            }
        }
        self.without_other_shards(join(vec![stretch], 0))
    }

    /// Other shards' rows are dropped only once they have been read, since they too show how the file writes its values.
    fn without_other_shards(&self, mut scanned: Scanned) -> Scanned {
        let Some(shard) = self.context.config.shard.filter(|shard| shard.count() > 1) else { return scanned };
        let drop_others = |batch: &mut Batch| {
            let mut records = std::mem::take(&mut batch.records);
            let mut rows = 0;
            let mut last_line = None;
            records.retain(|record| {
                let is_in_shard = shard.holds(batch.ids(record.key).0);
                if !is_in_shard && last_line.replace(record.line) != Some(record.line) {
                    rows += record.count();
                }
                is_in_shard
            });
            batch.records = records;
            rows
        };
        scanned.counts.skipped += scanned.batches.par_iter_mut().map(drop_others).sum::<u64>();
        scanned
    }
}

fn join(stretches: Vec<UsageStretch>, lines_before: u64) -> Scanned {
    let mut all = Scanned { lines: lines_before, ..Scanned::default() };
    let mut folds = Vec::new();
    let mut reading_folds = Vec::new();
    for UsageStretch { reader, found, .. } in stretches {
        let lines_before = all.lines;
        let mut evidence = reader.values.evidence;
        evidence.has_other_header = evidence.has_other_header.map(|line| line + lines_before);
        all.evidence += evidence;
        all.rejects
            .extend(found.rejects.into_iter().map(|reject| Reject { line: reject.line + lines_before, ..reject }));
        all.lost_rejects |= found.lost_rejects;
        all.counts += found.counts;
        all.block_hashes.extend(found.block_hashes);
        all.lines += found.lines;
        reading_folds.push(reader.readings);
        folds.push((reader.fold, reader.batch, lines_before));
    }
    all.counts.duplicates += SampleFold::finish(&mut folds);
    let mut stretches = Vec::new();
    for (fold, (_, batch, lines_before)) in reading_folds.into_iter().zip(&folds) {
        stretches.push(FoldedStretch { fold, batch, lines_before: *lines_before });
    }
    let readings = readings::finish(stretches);
    all.batches = folds.into_iter().map(|(_, batch, _)| batch).chain(readings).collect();
    all
}
