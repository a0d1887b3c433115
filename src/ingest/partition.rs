//! A usage file dealt out to the shards' usage folders, by the reader that will bill it.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::Serialize;
use tempfile::TempPath;

use super::blocks::{BLOCK_BYTES, Window, read_range};
use super::discover::{signature, was_modified_within};
use super::header::{Dialect, Plan, find_header};
use super::normalise::Plain;
use super::rows::RowReader;
use super::split::{HIDDEN_LINE_FEED, MAX_LINE_BYTES, Split, Splitter};
use super::{Context, Intake, Outcome, RejectKind, UsageFile, read_file};
use crate::config::shard::{filled, is_per_shard};
use crate::config::{Config, Shard};
use crate::error::IoContext;
use crate::record::Products;
use crate::{Error, Result, Silent, durable, encoding};

const BUFFERED_BYTES: usize = 1 << 16;

#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Partitioned {
    pub files_split: u64,
    /// Those whose rows cannot be read apart from one another. Each shard gets all of such a file.
    pub files_copied: u64,
    pub files_unchanged: u64,
    pub rows: u64,
    pub warnings: Vec<String>,
}

/// One shard's share of a file, under a hidden name until it is whole. It is not kept open, since there may be thousands.
struct Share {
    target: PathBuf,
    waiting: Option<TempPath>,
    buffer: Vec<u8>,
}

impl Share {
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

/// Writes the files under `raw`, or just the `named` ones, to the same names in the usage folders of `count` shards.
pub fn partition(config: &Config, raw: &Path, named: &[PathBuf], count: u32) -> Result<Partitioned> {
    if !is_per_shard(&config.usage_dir) {
        return Err(Error::Config(format!(
            "{}: `usage` needs `{{shard}}` in it, such as parts/{{shard}}",
            config.path.display()
        )));
    }
    let folders = Vec::from_iter((0..count).map(|index| filled(&config.usage_dir, index)));
    folders.iter().try_for_each(|folder| fs::create_dir_all(folder).doing("create", folder))?;
    if folders[0].canonicalize().doing("read", &folders[0])?.starts_with(raw.canonicalize().doing("read", raw)?) {
        return Err(Error::Request(format!("the shards' usage folders must not be inside {}", raw.display())));
    }
    let mut config = config.clone();
    (config.usage_dir, config.shard) = (raw.to_owned(), None);
    let files = if named.is_empty() { UsageFile::all(&config)? } else { UsageFile::under(named, &config) };
    let products = Products::new(config.catalog.products.keys());
    let mut context = Context::new(&config, &products, crate::calendar::BILLABLE.end, &Silent);
    context.quiet_period = Some(Duration::from_secs(config.operations.quiet_seconds as u64));
    let mut done = Partitioned::default();
    files.iter().try_for_each(|file| deal(&context, file, &folders, &mut done)).map(|()| done)
}

fn deal(context: &Context, usage: &UsageFile, folders: &[PathBuf], done: &mut Partitioned) -> Result<()> {
    let (path, origin) = (&usage.path, context.origin(&usage.name));
    let metadata = path.metadata().doing("read", path)?;
    let note = folders[0].join(".partitioned").join(&*usage.name);
    let version = format!("{} {} {}", signature(&metadata), folders.len(), origin.source.fingerprint());
    if fs::read_to_string(&note).is_ok_and(|known| known == version) {
        done.files_unchanged += 1;
        return Ok(());
    }
    let intake = match read_file(context, usage, None) {
        Outcome::Read(intake) => intake,
        Outcome::Postponed(why) => {
            done.warnings.push(format!("{}: {why}", usage.name));
            return Ok(());
        }
        Outcome::Unchanged(_) => return Ok(()),
    };
    let (file, new) = (File::open(path).doing("open", path)?, || {
        Vec::from_iter(folders.iter().map(|folder| Share {
            target: folder.join(&*usage.name),
            waiting: None,
            buffer: Vec::new(),
        }))
    });
    let mut shares = new();
    if split(context, &file, &intake, &mut shares).doing("partition", path)? {
        done.files_split += 1;
        done.warnings.extend(intake.warnings.iter().map(|warning| format!("{}: {warning}", usage.name)));
    } else {
        (shares, done.files_copied) = (new(), done.files_copied + 1);
        for start in (0..intake.reading.bytes.max(1)).step_by(1 << 22) {
            let bytes = read_range(&file, start..intake.reading.bytes.min(start + (1 << 22))).doing("read", path)?;
            for share in &mut shares {
                share.buffer.clone_from(&bytes);
                share.flush(b"").doing("write", &share.target)?;
                share.buffer = Vec::new();
            }
        }
    }
    durable::sync_all(&Vec::from_iter(shares.iter().filter_map(|share| Some(share.waiting.as_ref()?.to_path_buf()))))?;
    for Share { target, waiting, .. } in shares {
        waiting.map(|own| own.persist(&target).map_err(io::Error::from).doing("write", &target)).transpose()?;
    }
    done.rows += intake.reading.counts.rows;
    if intake.is_unfinished {
        done.warnings.push(format!("{}: its last line has no end yet, and is left for the next run", usage.name));
    }
    let is_settled = !intake.is_unfinished && !was_modified_within(&metadata, super::file::TIMESTAMP_GRAIN);
    if is_settled { durable::replace(&note, version.as_bytes()) } else { Ok(()) }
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
        share.buffer.push(b'\n');
        if str::from_utf8(&share.buffer[first..]).is_err() {
            return Ok(false);
        } else if share.buffer.len() >= BUFFERED_BYTES {
            share.flush(&text)?;
        }
        window.consume(length + 1);
    }
    shares.iter_mut().filter(|share| !share.buffer.is_empty()).try_for_each(|share| share.flush(&text)).map(|()| true)
}
