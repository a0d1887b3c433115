//! Parquet and xlsx, decoded in a process of their own.
//!
//! A damaged file can make a decoder ask for any amount of memory, which ends the process that asks.
//! That must cost one file, and not every account's bill.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::os::fd::AsFd;
use std::os::unix::process::ExitStatusExt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::process::Command;
use std::sync::OnceLock;

use rustix::process::{Resource, Signal, getrlimit, setrlimit};
use serde::{Deserialize, Serialize};

use super::{TableText, parquet, workbook};
use crate::config::{Config, Source};
use crate::ingest::normalise::{Refused, refuse};

const MAX_MEMORY_BYTES: u64 = 4 << 30;
const UNDECODABLE: &str = "it is damaged, or needs more than the limit of 4 GB of memory to be decoded";

/// The `hourbill` binary. A program that uses the library has none, and decodes in its own process.
pub static DECODER: OnceLock<PathBuf> = OnceLock::new();

#[derive(Serialize, Deserialize)]
pub struct Request {
    pub is_parquet: bool,
    pub limit_bytes: u64,
    /// Its place among the config's sources.
    pub source: Option<usize>,
}

#[derive(Serialize, Deserialize)]
enum Answer {
    /// With warnings.
    Decoded(Vec<String>),
    Refused(String),
    Failed(String),
}

impl Request {
    /// Writes the table to `out`, and returns warnings.
    pub fn decode(&self, config: &Config, input: &File, out: &File) -> Refused<Vec<String>> {
        let answer = match DECODER.get() {
            Some(binary) => self.decode_apart(Command::new(binary), config, input, out).map_err(Err)?,
            None => self.decode_here(config, input, out),
        };
        match answer {
            Answer::Decoded(warnings) => Ok(warnings),
            Answer::Refused(cause) => refuse(cause),
            Answer::Failed(cause) => Err(Err(io::Error::other(cause))),
        }
    }

    fn decode_apart(&self, mut command: Command, config: &Config, input: &File, out: &File) -> io::Result<Answer> {
        let mut config_file = tempfile::NamedTempFile::new()?;
        config_file.write_all(config.text.as_bytes())?;
        command.arg("--config").arg(config_file.path()).arg("decode-table").arg(serde_json::to_string(self)?);
        let ended = command.stdin(input.try_clone()?).stdout(out.try_clone()?).output()?;
        let last_line = ended.stderr.trim_ascii_end().rsplit(|&byte| byte == b'\n').next().unwrap_or_default();
        let has_crashed =
            [Signal::ABORT, Signal::SEGV].iter().any(|signal| ended.status.signal() == Some(signal.as_raw()));
        Ok(serde_json::from_slice(last_line).unwrap_or_else(|_| match has_crashed {
            true => Answer::Refused(UNDECODABLE.into()),
            false => Answer::Failed(format!("its decoder ended with {}", ended.status)),
        }))
    }

    fn decode_here(&self, config: &Config, input: &File, out: &File) -> Answer {
        let (no_source, mut out) = (Source::default(), BufWriter::with_capacity(1 << 16, out));
        let source = self.source.and_then(|index| config.all_sources().nth(index)).unwrap_or(&no_source);
        let decode = || {
            let table = &mut TableText::new(&mut out, source, self.limit_bytes);
            let warnings = match self.is_parquet {
                true => parquet::convert(input, source, table).map(|()| Vec::new()),
                false => workbook::convert(input, source, table),
            }?;
            out.flush().map(|()| warnings).map_err(Err)
        };
        match catch_unwind(AssertUnwindSafe(decode)).unwrap_or_else(|_| refuse(UNDECODABLE)) {
            Ok(warnings) => Answer::Decoded(warnings),
            Err(Ok(refusal)) => Answer::Refused(refusal.cause),
            Err(Err(error)) => Answer::Failed(error.to_string()),
        }
    }
}

/// The decoding process: the file on standard input, its table on standard output, the answer on standard error.
pub fn answer(request: &str, config: &Config) -> io::Result<()> {
    for (resource, most) in [(Resource::Data, MAX_MEMORY_BYTES), (Resource::Core, 0)] {
        let mut limit = getrlimit(resource);
        limit.current = Some(limit.current.map_or(most, |bytes| bytes.min(most)));
        setrlimit(resource, limit)?;
    }
    let (input, out) = (io::stdin().as_fd().try_clone_to_owned()?, io::stdout().as_fd().try_clone_to_owned()?);
    let answer = serde_json::from_str::<Request>(request)?.decode_here(config, &input.into(), &out.into());
    writeln!(io::stderr(), "\n{}", serde_json::to_string(&answer)?)
}
