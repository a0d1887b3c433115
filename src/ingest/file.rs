//! One usage file: whether it has changed, and what is new in it.

use std::fs::{File, Metadata};
use std::io;
use std::sync::Arc;
use std::time::Duration;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::blocks::{BLOCK_BYTES, checksum, hash_blocks, read_range};
use super::discover::{identity, signature, was_modified_within};
use super::header::{Dialect, Plan, find_header};
use super::normalise::{Plain, Refusal, Wrapping};
use super::scan::{Scanned, Scanner};
use super::split::{MAX_LINE_BYTES, UNCLOSED_QUOTE, split_cells};
use super::{Context, Counts, Origin, Reject, RejectKind, UsageFile, regrowth};
use crate::base::calendar::{DAY_SECONDS, parse_time};
use crate::base::encoding;
use crate::billing::usage::{Batch, FileId};

/// Some file systems keep times this coarsely, so a file this fresh could change unseen.
pub(super) const TIMESTAMP_GRAIN: Duration = Duration::from_secs(2);
const STILL_BEING_WRITTEN: &str = "it may still be being written, and is left for the next run";

/// What is kept about one reading of a file. The state stores this as JSON.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Reading {
    pub bytes: u64,
    pub checksum: String,
    pub lines: u64,
    #[serde(flatten)]
    pub counts: Counts,
    pub dialect: Option<Dialect>,
    /// The config that it was read with.
    pub config: String,
    /// If the file grows, the rest can be read alone.
    pub is_resumable: bool,
    /// The first reading of the file, if this one took only what had been added since.
    pub continues: Option<u32>,
    /// Changes with those of its source's settings that decide what a row means.
    pub source: String,
    /// What a rename or move keeps.
    pub identity: String,
    /// So many lines at the top were taken in when they read otherwise. They stay as they were taken in.
    pub frozen_lines: u64,
}

pub struct Intake {
    pub id: FileId,
    pub name: Arc<str>,
    /// `None` makes the next run look at the contents.
    pub signature: Option<String>,
    pub reading: Reading,
    pub batches: Vec<Batch>,
    pub rejects: Vec<Reject>,
    pub warnings: Vec<String>,
    /// What the earlier reading made of a last line that has since grown.
    pub cut_short: Vec<Batch>,
    /// Its last line was left for the next run.
    pub is_unfinished: bool,
}

pub enum Outcome {
    /// With the signature to keep.
    Unchanged(Option<String>),
    /// It is still being written, or has gone. The text says which.
    Postponed(String),
    Read(Box<Intake>),
}

impl Intake {
    pub(super) fn new(context: &Context, origin: &Origin) -> Self {
        let reading = Reading {
            config: context.config.fingerprint.clone(),
            source: origin.source.fingerprint(),
            ..Reading::default()
        };
        Self {
            id: FileId::default(),
            name: origin.name.clone(),
            signature: None,
            reading,
            batches: Vec::new(),
            rejects: Vec::new(),
            warnings: Vec::new(),
            cut_short: Vec::new(),
            is_unfinished: false,
        }
    }

    /// Ids are given after reading, since only the files that turn out to have changed get one.
    pub fn set_id(&mut self, id: FileId) {
        self.id = id;
        self.batches.par_iter_mut().for_each(|batch| batch.records.iter_mut().for_each(|record| record.file = id));
        self.rejects.iter_mut().for_each(|reject| reject.file_id = id);
    }

    pub fn renumber_lines(&mut self, line_of: impl Fn(u64) -> u64) {
        for batch in &mut self.batches {
            batch.retain_unpacked(|record| {
                record.renumber_lines(&line_of);
                true
            });
        }
    }

    fn refuse(&mut self, origin: &Origin, Refusal { line, cause, text }: Refusal) {
        self.batches.clear();
        self.warnings.clear();
        self.rejects = vec![Reject { text, ..Reject::new(RejectKind::File, origin, line, cause) }];
        self.reading.counts = Counts { rejected: 1, ..Counts::default() };
        (self.reading.dialect, self.reading.is_resumable) = (None, false);
    }

    pub(super) fn accept(&mut self, scanned: Scanned, dialect: Dialect, context: &Context) {
        let Scanned { batches, rejects, counts, evidence, lines, .. } = scanned;
        let starts_far_ahead = batches
            .par_iter()
            .flat_map_iter(|batch| &batch.records)
            .any(|record| record.start > context.now + 366 * DAY_SECONDS);
        let warnings = [
            (
                evidence.times_without_seconds >= counts.rows.max(1),
                "its times have no seconds, which a spreadsheet may have dropped; they are read as :00",
            ),
            (
                evidence.has_float_id,
                "it has ids such as 1.23E+17; a spreadsheet has probably rounded them, and different ids may have become one",
            ),
            (
                evidence.has_fractional_id,
                "it has ids such as 1001.0; if they stand for 1001, that is another id, so export them as text",
            ),
            (
                evidence.serial_times > 0 && !evidence.has_serial_clock,
                "its times are five-digit numbers, read as a spreadsheet's dates; if they count seconds, set the source's `time_origin`",
            ),
            (starts_far_ahead, "it has records that start more than a year from now; they wait until they are due"),
        ];
        self.warnings.extend(warnings.iter().filter(|(applies, _)| *applies).map(|(_, warning)| (*warning).to_owned()));
        // The rest of the file may close the quote.
        let has_open_quote = rejects.iter().any(|reject| reject.cause == UNCLOSED_QUOTE);
        self.reading.is_resumable &= !evidence.depends_on_whole_file() && !has_open_quote;
        self.reading.counts += counts;
        (self.reading.lines, self.reading.dialect, self.batches) = (lines, Some(dialect), batches);
        self.rejects.extend(rejects);
    }
}

/// A file's latest reading, with its id and the signature that the file had.
type Earlier = (FileId, Option<String>, Reading);

/// A file that was refused whole gets another chance under a new config.
fn still_holds(reading: &Reading, context: &Context) -> bool {
    reading.dialect.is_some() || reading.config == context.config.fingerprint
}

impl UsageFile {
    /// `None` if the file need not even be opened.
    pub fn size_if_changed(&self, context: &Context, earlier: Option<&Earlier>) -> Option<u64> {
        let Ok(metadata) = self.path.metadata() else { return Some(0) };
        let is_same = earlier
            .is_some_and(|(_, known, reading)| still_holds(reading, context) && *known == Some(signature(&metadata)));
        (!is_same).then_some(metadata.len())
    }
}

/// Reads a file, or what it has gained since the `earlier` reading.
pub fn read_file(context: &Context, file: &UsageFile, earlier: Option<&Earlier>) -> Outcome {
    let origin = context.origin(&file.name);
    try_read(context, &origin, file, earlier).unwrap_or_else(|error| match error.kind() {
        io::ErrorKind::NotFound if !file.path.is_symlink() => {
            Outcome::Postponed("it vanished before it could be read".into())
        }
        io::ErrorKind::UnexpectedEof => {
            Outcome::Postponed("it shrank while it was being read, and is left for the next run".into())
        }
        _ => {
            let mut intake = Intake::new(context, &origin);
            intake.refuse(&origin, Refusal::from(format!("cannot read the file: {error}")));
            Outcome::Read(Box::new(intake))
        }
    })
}

fn try_read(context: &Context, origin: &Origin, usage: &UsageFile, earlier: Option<&Earlier>) -> io::Result<Outcome> {
    let listed = usage.path.metadata()?;
    if !listed.is_file() {
        // Opening a pipe would wait for ever, and a folder here is one that could not be listed.
        return Err(usage
            .path
            .read_dir()
            .err()
            .filter(|_| listed.is_dir())
            .unwrap_or_else(|| io::Error::other("it is not a regular file")));
    }
    let earlier = earlier.filter(|(_, _, reading)| still_holds(reading, context));
    let file = File::open(&usage.path)?;
    let metadata = file.metadata()?;
    let wrapping = Wrapping::of(&read_range(&file, 0..metadata.len().min(BLOCK_BYTES))?, origin.source.encoding);
    let is_growing = context.quiet_period.is_some_and(|period| was_modified_within(&metadata, period));
    let size = if is_growing && wrapping.is_none_or(Wrapping::keeps_lines) {
        end_of_last_line(&file, metadata.len())?
    } else {
        metadata.len()
    };
    let mut intake = Intake::new(context, origin);
    intake.signature =
        (size == metadata.len() && !was_modified_within(&metadata, TIMESTAMP_GRAIN)).then(|| signature(&metadata));
    (intake.reading.bytes, intake.reading.identity) = (size, identity(&metadata));

    let mut hashes = None;
    if let Some((earlier_id, _, reading)) =
        earlier.filter(|(_, _, reading)| reading.bytes <= metadata.len() && !reading.checksum.is_empty())
    {
        let can_resume = reading.is_resumable && reading.config == context.config.fingerprint && wrapping.is_none();
        if (can_resume || reading.bytes >= size)
            && let known = hash_blocks(&file, reading.bytes)?
            && checksum(&known) == reading.checksum
        {
            if reading.bytes >= size {
                return Ok(Outcome::Unchanged(intake.signature));
            }
            hashes = read_rest(context, origin, &file, reading, known, &mut intake)?;
            if hashes.is_some() {
                intake.reading.continues = Some(reading.continues.unwrap_or(earlier_id.0));
                intake.reading.frozen_lines = reading.frozen_lines;
            }
        }
    }
    if hashes.is_none() {
        let plain = Plain::new(&file, size, context.config, origin.source);
        if is_growing && !plain.as_ref().is_ok_and(|plain| !plain.is_cut_short) {
            return Ok(Outcome::Postponed(STILL_BEING_WRITTEN.into()));
        }
        hashes = plain.and_then(|plain| read_whole(context, origin, plain, &mut intake)).or_else(|refusal| {
            intake.refuse(origin, refusal?);
            io::Result::Ok(None)
        })?;
        if is_growing && intake.reading.dialect.is_none() && intake.reading.bytes < BLOCK_BYTES && size < metadata.len()
        {
            return Ok(Outcome::Postponed(STILL_BEING_WRITTEN.into()));
        }
        earlier.map(|(_, _, reading)| regrowth::compare(context, &file, reading, &mut intake)).transpose()?;
    }
    if size < metadata.len() {
        intake.is_unfinished = true;
    }
    intake.reading.checksum = checksum(&hashes.map_or_else(|| hash_blocks(&file, size), Ok)?);
    intake.reading.is_resumable &= size > 0 && read_range(&file, size.saturating_sub(1)..size)? == b"\n";
    if has_changed_within(&file, &metadata, &intake.reading)? {
        return Ok(Outcome::Postponed("it changed while it was being read, and is left for the next run".into()));
    }
    Ok(Outcome::Read(Box::new(intake)))
}

/// Growth does no harm, but a rewrite would have mixed two versions.
fn has_changed_within(file: &File, before: &Metadata, reading: &Reading) -> io::Result<bool> {
    Ok(signature(&file.metadata()?) != signature(before)
        && checksum(&hash_blocks(file, reading.bytes)?) != reading.checksum)
}

pub(super) fn end_of_last_line(file: &File, size: u64) -> io::Result<u64> {
    let start = size.saturating_sub(MAX_LINE_BYTES as u64);
    Ok(memchr::memrchr(b'\n', &read_range(file, start..size)?).map_or(start, |at| start + at as u64 + 1))
}

/// Reads what was added to a file. `None` if that cannot be understood without the rest.
fn read_rest(
    context: &Context,
    origin: &Origin,
    file: &File,
    earlier: &Reading,
    mut hashes: Vec<u128>,
    intake: &mut Intake,
) -> io::Result<Option<Vec<u128>>> {
    let Some((dialect, Ok(plan))) =
        earlier.dialect.as_ref().map(|dialect| (dialect, Plan::new(&dialect.header, origin.source)))
    else {
        return Ok(None);
    };
    hashes.truncate((earlier.bytes / BLOCK_BYTES) as usize);
    let scanner = Scanner { context, origin, dialect, plan: &plan };
    let scanned =
        scanner.scan(file, hashes.len() as u64 * BLOCK_BYTES, earlier.bytes..intake.reading.bytes, earlier.lines)?;
    if scanned.evidence.depends_on_whole_file() || refusal_of(&scanned).is_some() {
        return Ok(None);
    }
    hashes.extend(&scanned.block_hashes);
    intake.reading.is_resumable = true;
    intake.accept(scanned, dialect.clone(), context);
    Ok(Some(hashes))
}

fn refusal_of(scanned: &Scanned) -> Option<Refusal> {
    if let Some(line) = scanned.evidence.has_other_header {
        return Some(Refusal {
            line,
            cause: "a second header with other columns starts here; put its rows in a file of their own".into(),
            text: Vec::new(),
        });
    }
    let first = scanned.rejects.first().filter(|_| scanned.lost_rejects)?;
    let cause = format!(
        "{} rows are bad, too many to keep, so none of the file was taken in. The first: {}",
        scanned.counts.rejected, first.cause
    );
    Some(Refusal { line: first.line, cause, text: first.text.clone() })
}

/// Returns the file's block hashes if reading it gave them. The error is a refusal, or a failure to read.
fn read_whole(
    context: &Context,
    origin: &Origin,
    mut plain: Plain,
    intake: &mut Intake,
) -> Result<Option<Vec<u128>>, io::Result<Refusal>> {
    if encoding::may_be_gbk(&read_range(plain.file(), 0..plain.size.min(BLOCK_BYTES)).map_err(Err)?) {
        plain.decode_legacy()?;
    }
    loop {
        let (mut rejects, found) = match read_plain(context, origin, &plain) {
            Err(Ok(refusal)) if str::from_utf8(&refusal.text).is_err() && plain.decode_legacy()? => continue,
            found => found?,
        };
        let Some((mut scanned, dialect, warnings)) = found else {
            intake.reading.dialect = Some(Dialect::default());
            intake.warnings.push("it is empty".into());
            return Ok(None);
        };
        if scanned.evidence.has_invalid_text && plain.decode_legacy()? {
            continue;
        }
        if let Some(refusal) = refusal_of(&scanned) {
            return Err(Ok(refusal));
        }
        let hashes = std::mem::take(&mut scanned.block_hashes);
        rejects.extend(plain.bad_lines.drain(..).map(|Refusal { line, cause, text }| Reject {
            text,
            ..Reject::new(RejectKind::Fragment, origin, line, cause)
        }));
        intake.reading.counts =
            Counts { rows: rejects.len() as u64, rejected: rejects.len() as u64, ..Counts::default() };
        intake.reading.is_resumable = plain.is_original()
            && dialect
                == Dialect { delimiter: dialect.delimiter, header: dialect.header.clone(), ..Dialect::default() };
        intake.warnings = [warnings, plain.warnings.clone()].concat();
        intake.rejects = rejects;
        intake.accept(scanned, dialect, context);
        return Ok(plain.is_original().then_some(hashes));
    }
}

type Body = Option<(Scanned, Dialect, Vec<String>)>;

/// The rows that stand above the header, and the body with its warnings. An empty file has none.
fn read_plain(context: &Context, origin: &Origin, plain: &Plain) -> Result<(Vec<Reject>, Body), io::Result<Refusal>> {
    let head = read_range(plain.file(), 0..plain.size.min(BLOCK_BYTES)).map_err(Err)?;
    if plain.size <= BLOCK_BYTES && head.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&head).trim_ascii().is_empty() {
        return Ok((Vec::new(), None));
    }
    let header = find_header(&head, plain.size <= BLOCK_BYTES, origin.source)
        .map_err(|(line, cause, text)| Ok(Refusal { line: line - plain.added_lines, cause, text }))?;
    let (mut dialect, body) = (header.dialect, header.body_offset as u64..plain.size);
    dialect.has_typed_numbers = plain.has_typed_numbers;
    let plan = Plan::new(&dialect.header, origin.source).map_err(|cause| Ok(Refusal::from(cause)))?;

    let is_usage = |text: &[u8]| {
        let cells = split_cells(text, dialect.delimiter)
            .map(|(cells, _)| cells)
            .filter(|cells| cells.len() == dialect.header.len());
        let is_timed =
            |cells: &[String]| plan.first_time().column.is_some_and(|column| parse_time(&cells[column], None).is_ok());
        cells.is_some_and(|cells| is_timed(&cells) && cells.iter().filter(|cell| !cell.is_empty()).count() > 2)
    };
    let misplaced = header.titles.into_iter().filter(|(_, text)| is_usage(text)).map(|(line, text)| {
        let cause = format!("the row stands above the header, which is on line {}", header.lines);
        Reject { text, ..Reject::new(RejectKind::Fragment, origin, line, cause) }
    });
    let misplaced = misplaced.collect();

    let scan = |dialect: &Dialect| {
        Scanner { context, origin, dialect, plan: &plan }
            .scan(plain.file(), 0, body.clone(), header.lines - plain.added_lines)
            .map_err(Err)
    };
    let mut scanned = scan(&dialect)?;
    // Rows rejected for their dates hid their numbers, so the second reading can show more again.
    for _ in 0..2 {
        let Some(settled) = scanned.evidence.settle(&dialect) else { break };
        drop(scanned);
        dialect = settled;
        scanned = scan(&dialect)?;
    }
    // A column under a name that was not understood must not pass for an ignored one.
    scanned.evidence.has_invalid_text |= str::from_utf8(&head[..header.body_offset]).is_err();
    Ok((misplaced, Some((scanned, dialect, plan.warnings))))
}
