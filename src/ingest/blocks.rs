//! A file as blocks, which threads read and checksum independently.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use rayon::prelude::*;
use xxhash_rust::xxh3::{Xxh3, xxh3_128};

use super::split::PADDING;

/// Part of the stored checksums' definition.
pub const BLOCK_BYTES: u64 = 1 << 18;

/// The checksum of an input: the xxh3-128 of its blocks' xxh3-128s.
pub fn checksum(block_hashes: &[u128]) -> String {
    let mut hasher = Xxh3::new();
    block_hashes.iter().for_each(|hash| hasher.update(&hash.to_le_bytes()));
    format!("{:032x}", hasher.digest128())
}

pub fn read_range(file: &File, range: Range<u64>) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; (range.end - range.start) as usize];
    file.read_exact_at(&mut bytes, range.start).map(|()| bytes)
}

/// The hashes of the blocks of the first `size` bytes.
pub fn hash_blocks(file: &File, size: u64) -> io::Result<Vec<u128>> {
    let hash = |buffer: &mut Vec<u8>, block: u64| {
        buffer.resize(BLOCK_BYTES.min(size - block * BLOCK_BYTES) as usize, 0);
        file.read_exact_at(buffer, block * BLOCK_BYTES).map(|()| xxh3_128(buffer))
    };
    (0..size.div_ceil(BLOCK_BYTES)).into_par_iter().map_init(Vec::new, hash).collect()
}

/// A moving view of a file, from a block's start, that hashes its own blocks as it reads them.
pub struct Window<'a> {
    file: &'a File,
    size: u64,
    own_end: u64,
    buffer: Vec<u8>,
    /// The part of the buffer not yet consumed, and the file offset of its end.
    unread: Range<usize>,
    read_to: u64,
    pub block_hashes: Vec<u128>,
}

impl<'a> Window<'a> {
    pub fn new(file: &'a File, size: u64, own: Range<u64>) -> Self {
        Self {
            file,
            size,
            own_end: own.end,
            buffer: vec![b'\n'; PADDING],
            unread: 0..0,
            read_to: own.start,
            block_hashes: Vec::new(),
        }
    }

    #[inline]
    pub fn text(&self) -> &[u8] {
        &self.buffer[self.unread.clone()]
    }

    #[inline]
    pub fn padded(&self) -> &[u8] {
        &self.buffer[self.unread.start..self.unread.end + PADDING]
    }

    #[inline]
    pub fn offset(&self) -> u64 {
        self.read_to - self.unread.len() as u64
    }

    #[inline]
    pub fn is_last(&self) -> bool {
        self.read_to == self.size
    }

    #[inline]
    pub fn consume(&mut self, bytes: usize) {
        self.unread.start = self.unread.end.min(self.unread.start + bytes);
    }

    /// Reads the next block, and returns its size if it is one of this window's own.
    pub fn refill(&mut self) -> io::Result<u64> {
        let (kept, count) = (self.unread.len(), BLOCK_BYTES.min(self.size - self.read_to));
        self.buffer.copy_within(self.unread.clone(), 0);
        self.unread = 0..kept + count as usize;
        self.buffer.resize(self.buffer.len().max(self.unread.end + PADDING), 0);
        self.buffer[self.unread.end] = b'\n';
        let block = &mut self.buffer[kept..self.unread.end];
        self.file.read_exact_at(block, self.read_to)?;
        let is_own = self.read_to < self.own_end && count > 0;
        if is_own {
            self.block_hashes.push(xxh3_128(block));
        }
        self.read_to += count;
        Ok(if is_own { count } else { 0 })
    }

    /// Moves past the next line feed, or to the end.
    pub fn skip_line(&mut self) -> io::Result<()> {
        loop {
            let line_feed = memchr::memchr(b'\n', self.text());
            self.consume(line_feed.map_or(self.unread.len(), |at| at + 1));
            if line_feed.is_some() || self.is_last() {
                return Ok(());
            }
            self.refill()?;
        }
    }
}
