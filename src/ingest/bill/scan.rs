//! The rows of a bill, read in parallel.

use std::io;
use std::ops::Range;
use std::sync::PoisonError;

use rayon::prelude::*;

use super::line::{BillLine, LineReader};
use super::{BillFile, BillHeader, BillReader, reject};
use crate::config::Source;
use crate::ingest::blocks::{BLOCK_BYTES, Window};
use crate::ingest::header::Dialect;
use crate::ingest::normalise::Plain;
use crate::ingest::split::{MAX_LINE_BYTES, Split, Splitter};
use crate::ingest::values::Evidence;

const LINES_PER_CHUNK: usize = 1 << 14;
const LEAST_BLOCKS_PER_STRETCH: u64 = 32;
const KEPT_REJECTS: usize = 100;

pub struct Chunk {
    /// Which of the reader's lists its lines' series are in.
    pub names: usize,
    pub lines: Vec<BillLine>,
}

/// A stretch of a bill that one thread reads. It numbers its lines from 1.
struct BillStretch {
    bill: BillFile,
    evidence: Evidence,
    bytes: Range<u64>,
    lines: u64,
}

impl BillReader<'_> {
    pub(super) fn scan(
        &self,
        plain: &Plain,
        header: &BillHeader,
        dialect: &Dialect,
        source: &Source,
    ) -> io::Result<(BillFile, Evidence)> {
        let blocks = plain.size.div_ceil(BLOCK_BYTES);
        let read = |count: u64| {
            let bound = |stretch: u64| plain.size.min(blocks * stretch / count * BLOCK_BYTES);
            let read_stretch = |stretch: u64| {
                let reader = LineReader::new(header, dialect, source, self.config.zone);
                self.read_stretch(plain, header, bound(stretch)..bound(stretch + 1), reader)
            };
            (0..count).into_par_iter().map(read_stretch).collect::<io::Result<Vec<BillStretch>>>()
        };
        let mut stretches = read((blocks / LEAST_BLOCKS_PER_STRETCH).clamp(1, rayon::current_num_threads() as u64))?;
        // A stretch guesses that a row starts after its first line feed, which a quoted one disproves.
        if stretches.windows(2).any(|pair| pair[0].bytes.end != pair[1].bytes.start) {
            stretches.clear();
            stretches = read(1)?;
        }
        let (mut all, mut evidence, mut before) =
            (BillFile::default(), Evidence::default(), header.lines - plain.added_lines);
        for BillStretch { mut bill, evidence: own, lines, .. } in stretches {
            bill.chunks
                .iter_mut()
                .flat_map(|chunk| &mut chunk.lines)
                .for_each(|line| line.line = line.line.saturating_add(before as u32));
            bill.rejects.iter_mut().for_each(|reject| reject.line += before);
            all.chunks.append(&mut bill.chunks);
            all.rejects.append(&mut bill.rejects);
            all.rejected += bill.rejected;
            all.traits.absorb(&bill.traits);
            evidence += own;
            before += lines;
        }
        Ok((all, evidence))
    }

    /// Reads the rows that start within `own` or at its end.
    fn read_stretch(
        &self,
        plain: &Plain,
        header: &BillHeader,
        own: Range<u64>,
        mut reader: LineReader,
    ) -> io::Result<BillStretch> {
        let thread = rayon::current_thread_index().map_or(0, |index| index + 1).min(self.names.len() - 1);
        let mut names = self.names[thread].lock().unwrap_or_else(PoisonError::into_inner);
        let (mut window, mut splitter) =
            (Window::new(plain.file(), plain.size, own.clone()), Splitter::new(header.dialect.delimiter));
        window.refill()?;
        if own.start == 0 {
            window.consume(header.body_offset)
        } else {
            window.skip_line()?
        }
        let (start, mut bill, mut lines, mut count) =
            (window.offset(), BillFile::default(), Vec::with_capacity(LINES_PER_CHUNK), 0);
        while window.offset() <= own.end.min(plain.size - 1) {
            let number = count + 1;
            let taken = match splitter.split(window.padded(), window.is_last()) {
                Split::Row { length, lines } if length <= MAX_LINE_BYTES => {
                    let taken = reader.take(&splitter.row(window.padded()), number as u32, &mut names);
                    reader.values.evidence.has_invalid_text |=
                        taken.is_err() && str::from_utf8(&window.text()[..length]).is_err();
                    window.consume(length + 1);
                    count += lines - 1;
                    taken
                }
                Split::NeedMore if window.text().len() <= MAX_LINE_BYTES => {
                    window.refill()?;
                    continue;
                }
                other => {
                    window.skip_line()?;
                    let cause = if let Split::Bad { cause, .. } = other {
                        cause
                    } else {
                        "the line is longer than the limit of 1 MB"
                    };
                    Err(Box::new((String::new(), cause.to_owned())))
                }
            };
            count += 1;
            match taken {
                Ok(line) => lines.extend(line),
                Err(fault) => {
                    bill.rejected += 1;
                    bill.rejects.extend((bill.rejects.len() < KEPT_REJECTS).then(|| reject(number, fault.0, fault.1)));
                }
            }
            if lines.len() == LINES_PER_CHUNK {
                bill.chunks.push(Chunk {
                    names: thread,
                    lines: std::mem::replace(&mut lines, Vec::with_capacity(LINES_PER_CHUNK)),
                });
            }
        }
        bill.chunks.push(Chunk { names: thread, lines: lines.to_vec() });
        bill.traits = reader.traits;
        Ok(BillStretch { bill, evidence: reader.values.evidence, bytes: start..window.offset(), lines: count })
    }
}
