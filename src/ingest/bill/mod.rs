//! Bills, ours or another system's, in any format that usage can have.

mod layouts;
mod line;
mod scan;

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Write};
use std::path::Path;
use std::sync::{Arc, Mutex};

pub use layouts::{BillHeader, is_column};
pub use line::{BillLine, SeriesNames, Traits, ids_in};
pub use scan::Chunk;

use super::blocks::{BLOCK_BYTES, read_range};
use super::normalise::{Plain, Refusal, Refused, refuse, unpack, unpacked_limit};
use super::{Reject, RejectKind};
use crate::base::encoding;
use crate::config::reconcile::BillField;
use crate::config::{Config, Source};
use crate::{Error, Result};

/// One file's lines.
#[derive(Default)]
pub struct BillFile {
    pub name: Arc<str>,
    pub layout: &'static str,
    /// Whether it names accounts, resources and products.
    pub has_ids: [bool; 3],
    pub chunks: Vec<Chunk>,
    pub traits: Traits,
    /// The first of the rows that cannot be read, and how many there are.
    pub rejects: Vec<Reject>,
    pub rejected: u64,
    pub warnings: Vec<String>,
}

pub struct BillReader<'a> {
    config: &'a Config,
    /// One for each thread, so that none waits for another.
    pub names: Vec<Mutex<SeriesNames>>,
}

impl<'a> BillReader<'a> {
    pub fn new(config: &'a Config) -> Self {
        Self { config, names: (0..=rayon::current_num_threads()).map(|_| Mutex::default()).collect() }
    }

    /// A zip archive gives one for each file in it. With `is_ours`, the config's sources do not apply.
    pub fn read(&self, path: &Path, name: &str, is_ours: bool) -> Result<Vec<BillFile>> {
        let sources = &self.config.reconciling.sources;
        let source_of = |inner: &str| {
            let own = name.trim_end_matches(".gz").trim_end_matches(".zst");
            let is_for =
                |source: &&Source| !is_ours && [name, own, inner].iter().any(|name| source.matches(Path::new(name)));
            sources.iter().find(is_for).unwrap_or(&sources[sources.len() - 1])
        };
        let failed = |name: &str, fault: io::Result<Refusal>| match fault {
            Ok(Refusal { line: 0, cause, .. }) => Error::Refused(format!("{name}: {cause}")),
            Ok(Refusal { line, cause, .. }) => Error::Refused(format!("{name}:{line}: {cause}")),
            Err(source) => Error::Io { action: "read", path: path.to_owned(), source },
        };
        let files = File::open(path).map_err(Err).and_then(unzipped).map_err(|fault| failed(name, fault))?;
        let read = |(inner, file): (String, File)| {
            let name = if inner.is_empty() { name.to_owned() } else { format!("{name}/{inner}") };
            self.read_file(&file, &name, source_of(&inner)).map_err(|fault| failed(&name, fault))
        };
        files.into_iter().map(read).collect()
    }

    fn read_file(&self, file: &File, name: &str, source: &Source) -> Refused<BillFile> {
        let mut plain = Plain::new(file, file.metadata().map_err(Err)?.len(), self.config, source)?;
        let head = |plain: &Plain| read_range(plain.file(), 0..plain.size.min(BLOCK_BYTES)).map_err(Err);
        let start = head(&plain)?;
        if start.is_empty() {
            return refuse("it is empty");
        } else if encoding::may_be_gbk(&start) || str::from_utf8(&start).is_err_and(|error| error.error_len().is_some())
        {
            plain.decode_legacy()?;
        }
        let header = BillHeader::find(&head(&plain)?, source).or_else(refuse)?;
        let mut dialect = header.dialect.clone();
        dialect.has_typed_numbers = plain.has_typed_numbers;
        let mut readings = 0;
        let (mut bill, evidence) = loop {
            let (bill, evidence) = self.scan(&plain, &header, &dialect, source).map_err(Err)?;
            readings += 1;
            match evidence.settle(&dialect).filter(|_| readings <= 3) {
                Some(settled) => dialect = settled,
                None if evidence.has_invalid_text && plain.decode_legacy()? => {}
                None => break (bill, evidence),
            }
        };
        bill.rejected += plain.bad_lines.len() as u64;
        bill.rejects.extend(plain.bad_lines.drain(..).map(|own| reject(own.line, String::new(), own.cause)));
        (bill.name, bill.layout, bill.warnings) = (name.into(), header.layout, plain.warnings);
        bill.rejects.iter_mut().for_each(|reject| reject.file = bill.name.clone());
        bill.has_ids =
            [BillField::Account, BillField::Resource, BillField::Product].map(|field| header[field].exists());
        bill.traits.currencies.extend(header.currency.filter(|_| bill.traits.currencies.is_empty()));
        bill.warnings.extend(
            evidence
                .has_float_id
                .then(|| "it has ids such as 1.23E+17, which a spreadsheet has probably rounded".into()),
        );
        Ok(bill)
    }
}

fn reject(line: u64, column: String, cause: String) -> Reject {
    let (file, text, file_id, subject) = Default::default();
    Reject { file, line, column, cause, kind: RejectKind::Row, text, file_id, subject }
}

/// The files in a zip archive, with their names. Any other file stands for itself.
fn unzipped(file: File) -> Refused<Vec<(String, File)>> {
    let size = file.metadata().map_err(Err)?.len();
    let is_zip = read_range(&file, 0..size.min(4)).map_err(Err)? == b"PK\x03\x04";
    let archive = is_zip.then(|| zip::ZipArchive::new(BufReader::new(&file))).transpose();
    let archive = archive
        .or_else(|error| refuse(format!("it is a zip archive or a workbook, and is damaged or cut short: {error}")))?;
    let Some(mut archive) = archive.filter(|archive| archive.index_for_name("xl/workbook.xml").is_none()) else {
        return Ok(vec![(String::new(), file)]);
    };
    let (mut files, mut left_bytes) = (Vec::new(), unpacked_limit(size));
    for index in 0..archive.len() {
        let entry = archive.by_index(index).or_else(|error| refuse(format!("it cannot be unpacked: {error}")))?;
        let name = String::from_utf8_lossy(entry.name_raw()).into_owned();
        if !entry.is_dir() && !name.split('/').any(|part| part.starts_with('.') || part == "__MACOSX") {
            let copy = tempfile::tempfile().map_err(Err)?;
            let mut out = BufWriter::new(&copy);
            unpack(entry, left_bytes, &mut out).and_then(|()| out.flush().map_err(Err))?;
            drop(out);
            left_bytes -= copy.metadata().map_err(Err)?.len();
            files.push((name, copy));
        }
    }
    if files.is_empty() { refuse("it is a zip archive with no files in it") } else { Ok(files) }
}
