//! A usage file cut into shares by account, by the reader that will bill it.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use tempfile::TempPath;

use super::blocks::{BLOCK_BYTES, Window, checksum, hash_blocks, read_range};
use super::header::{Dialect, Plan, find_header};
use super::normalise::Plain;
use super::rows::RowReader;
use super::split::{HIDDEN_LINE_FEED, MAX_LINE_BYTES, Split, Splitter};
use super::{Context, Intake, Reading, RejectKind};
use crate::base::encoding;
use crate::config::Shard;

const BUFFERED_BYTES: usize = 1 << 16;

/// One shard's share of a file, under a hidden name until it is whole. It is not kept open, since there may be thousands.
pub struct Share {
    pub target: PathBuf,
    waiting: Option<TempPath>,
    buffer: Vec<u8>,
}

impl Share {
    fn new(target: PathBuf) -> Self {
        Self { target, waiting: None, buffer: Vec::new() }
    }

    /// `None` if it has no rows.
    pub fn path(&self) -> Option<&Path> {
        self.waiting.as_deref()
    }

    /// For a second shard that gets the same rows.
    pub fn copy_for(&self, target: PathBuf) -> io::Result<Self> {
        let mut copy = Self::new(target);
        if let Some(own) = self.path() {
            copy.flush(b"")?;
            copy.path().map(|path| fs::copy(own, path)).transpose()?;
        }
        Ok(copy)
    }

    /// Whether it begins with all that its target holds now, so that replacing that loses nothing.
    pub fn extends_target(&self) -> io::Result<bool> {
        let (Some(own), true) = (self.path(), self.target.exists()) else { return Ok(true) };
        let (new, old) = (File::open(own)?, File::open(&self.target)?);
        let size = old.metadata()?.len();
        Ok(size <= new.metadata()?.len() && hash_blocks(&new, size)? == hash_blocks(&old, size)?)
    }

    pub fn publish(self) -> io::Result<()> {
        self.waiting.map_or(Ok(()), |own| Ok(own.persist(&self.target)?))
    }

    fn flush(&mut self, header: &[u8]) -> io::Result<()> {
        let (folder, is_new) = (self.target.parent().unwrap_or(Path::new(".")), self.waiting.is_none());
        let waiting = match self.waiting.take() {
            Some(path) => path,
            None => fs::create_dir_all(folder)
                .and_then(|()| {
                    tempfile::Builder::new().permissions(fs::Permissions::from_mode(0o666)).tempfile_in(folder)
                })?
                .into_temp_path(),
        };
        let mut file = File::options().append(true).open(self.waiting.insert(waiting))?;
        file.write_all(if is_new { header } else { b"" }).and_then(|()| file.write_all(&self.buffer))?;
        self.buffer.clear();
        Ok(())
    }
}

pub struct Shares {
    pub all: Vec<Share>,
    /// Otherwise each is a copy of the whole file.
    pub is_split: bool,
}

impl Shares {
    /// One for each target, of the bytes that `intake` was read from.
    pub fn cut(context: &Context, file: &File, intake: &Intake, targets: &[PathBuf]) -> io::Result<Self> {
        let new = || Vec::from_iter(targets.iter().cloned().map(Share::new));
        let mut all = new();
        if all.len() > 1 && split(context, file, intake, &mut all)? {
            return Ok(Self { all, is_split: true });
        }
        all = new();
        for start in (0..intake.reading.bytes.max(1)).step_by(1 << 22) {
            let bytes = read_range(file, start..intake.reading.bytes.min(start + (1 << 22)))?;
            for share in &mut all {
                share.buffer.clone_from(&bytes);
                share.flush(b"")?;
                share.buffer = Vec::new();
            }
        }
        Ok(Self { all, is_split: false })
    }
}

/// Whether `reading` was of all that the file holds.
pub fn is_read(path: &Path, reading: &Reading) -> io::Result<bool> {
    let file = File::open(path)?;
    Ok(file.metadata()?.len() == reading.bytes && checksum(&hash_blocks(&file, reading.bytes)?) == reading.checksum)
}

/// `false` if some rows decide how others are read, or if anything is wrong with the file as a whole.
fn split(context: &Context, file: &File, intake: &Intake, shares: &mut [Share]) -> io::Result<bool> {
    let origin = context.origin(&intake.name);
    let is_plain = |own: &&Dialect| {
        own.date_order.is_none()
            && own.decimal_mark.is_none()
            && !own.mixes_marks
            && !own.has_small_times
            && !own.header.is_empty()
    };
    let Some(dialect) = intake.reading.dialect.as_ref().filter(is_plain) else { return Ok(false) };
    let Ok(plain) = Plain::new(file, intake.reading.bytes, context.config, origin.source) else { return Ok(false) };
    let head = read_range(plain.file(), 0..plain.size.min(BLOCK_BYTES))?;
    let (Ok(header), Ok(plan)) =
        (find_header(&head, plain.size <= BLOCK_BYTES, origin.source), Plan::new(&dialect.header, origin.source))
    else {
        return Ok(false);
    };
    let text = &head[..header.body_offset];
    if intake.rejects.iter().any(|reject| reject.kind != RejectKind::Row)
        || encoding::may_be_gbk(&head)
        || str::from_utf8(text).is_err()
    {
        return Ok(false);
    }
    // The mark overrides the source's `encoding`, which the copy no longer has.
    let text = ["\u{feff}".as_bytes(), text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text)].concat();
    let (mut reader, mut splitter) =
        (RowReader::new(context, &origin, dialect, &plan), Splitter::new(dialect.delimiter));
    let mut window = Window::new(plain.file(), plain.size, 0..0);
    window.refill()?;
    window.consume(header.body_offset);
    while window.offset() < plain.size {
        let length = match splitter.split(window.padded(), window.is_last()) {
            Split::Row { length, .. } => length,
            Split::NeedMore if window.text().len() <= MAX_LINE_BYTES => {
                window.refill()?;
                continue;
            }
            _ => return Ok(false),
        };
        let account = reader.account(&splitter.row(window.padded()));
        let share = &mut shares[account.map_or(0, |own| Shard::of(&own, shares.len() as u32).index() as usize)];
        let (mut row, first) = (&window.text()[..length], share.buffer.len());
        while let Some(at) = (!row.is_ascii()).then(|| memchr::memmem::find(row, HIDDEN_LINE_FEED)).flatten() {
            share.buffer.extend(row[..at].iter().chain(b"\n"));
            row = &row[at + HIDDEN_LINE_FEED.len()..];
        }
        share.buffer.extend_from_slice(row);
        // A last line with no end may yet grow, and its shard must be able to tell.
        share.buffer.extend((window.offset() + (length as u64) < plain.size).then_some(b'\n'));
        if str::from_utf8(&share.buffer[first..]).is_err() {
            return Ok(false);
        } else if share.buffer.len() >= BUFFERED_BYTES {
            share.flush(&text)?;
        }
        window.consume(length + 1);
    }
    shares.iter_mut().filter(|share| !share.buffer.is_empty()).try_for_each(|share| share.flush(&text)).map(|()| true)
}
