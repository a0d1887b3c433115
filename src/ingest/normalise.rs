//! Whatever a file is wrapped in or encoded as, into plain UTF-8 text with line feeds.
//!
//! Each step writes a temporary file, so memory stays small and the fast path reads the result.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write};

use encoding_rs::{DecoderResult, Encoding, UTF_8, WINDOWS_1252};
use flate2::bufread::MultiGzDecoder;

use super::blocks::{BLOCK_BYTES, read_range};
use super::formats::{TableText, binary, json_lines};
use crate::base::encoding;
use crate::config::{Config, Source};

/// Why none of a file can be read.
pub struct Refusal {
    pub line: u64,
    pub cause: String,
    pub text: Vec<u8>,
}

impl From<String> for Refusal {
    fn from(cause: String) -> Self {
        Self { line: 0, cause, text: Vec::new() }
    }
}

/// The inner error is a failure of the machine, which the next run tries again.
pub type Refused<T> = Result<T, io::Result<Refusal>>;

pub fn refuse<T>(cause: impl Into<String>) -> Refused<T> {
    Err(Ok(Refusal::from(cause.into())))
}

pub fn too_large<T>(limit_bytes: u64) -> Refused<T> {
    refuse(format!(
        "it unpacks to more than the limit of {} MB for its size; if it is real, deliver it as plain CSV",
        limit_bytes >> 20
    ))
}

#[derive(Clone, Copy, PartialEq)]
pub enum Wrapping {
    Gzip,
    Zstd,
    Encoded(&'static Encoding),
    CarriageReturns,
    JsonLines,
    Parquet,
    Workbook,
    /// What it is, and what to do about it.
    Unsupported(&'static str),
}

impl Wrapping {
    /// `None` for lines of plain text.
    pub fn of(head: &[u8], declared: Option<&'static Encoding>) -> Option<Self> {
        let first_line = head.split(|&byte| byte == b'\n').next().unwrap_or_default();
        let mut marks =
            head.strip_prefix(b"\xef\xbb\xbf").unwrap_or(head).iter().filter(|byte| !byte.is_ascii_whitespace());
        let encoding = encoding::marked(head).or(declared).filter(|&encoding| encoding != UTF_8);
        Some(match (head, encoding, [marks.next(), marks.next()]) {
            ([0x1f, 0x8b, ..], ..) => Self::Gzip,
            ([0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..], ..) => Self::Zstd,
            ([b'P', b'A', b'R', b'1', ..], ..) => Self::Parquet,
            ([b'P', b'K', 3 | 5, 4 | 6, ..], ..) => Self::Workbook,
            ([0xd0, 0xcf, 0x11, 0xe0, ..], ..) => {
                Self::Unsupported("an old .xls workbook, or one with a password; save it as xlsx or CSV")
            }
            (
                [b'B', b'Z', b'h', _, b'1', b'A', ..]
                | [0xfd, b'7', b'z', ..]
                | [b'7', b'z', 0xbc, ..]
                | [b'R', b'a', b'r', b'!', ..],
                ..,
            ) => Self::Unsupported("compressed in a way that cannot be read; unpack it, or use gzip or zstd"),
            (
                [0xff, 0xfe, 0, 0, ..]
                | [0, 0, 0xfe, 0xff, ..]
                | [1..=255, 0, 0, 0, 1..=255, 0, 0, 0, ..]
                | [0, 0, 0, 1..=255, 0, 0, 0, 1..=255, ..],
                ..,
            ) => Self::Unsupported("UTF-32; save it as UTF-8"),
            _ if head.get(257..262) == Some(b"ustar") && head[..100].contains(&0) => {
                Self::Unsupported("a tar archive; unpack it")
            }
            (_, Some(encoding), _) => Self::Encoded(encoding),
            _ if first_line.trim_ascii_end().contains(&b'\r') => Self::CarriageReturns,
            (_, _, [Some(b'{'), Some(b'"' | b'}')]) => Self::JsonLines,
            (_, _, [Some(b'['), Some(b'{')]) => {
                Self::Unsupported("a JSON array; write one object on each line, as `jq -c '.[]'` does")
            }
            _ => return None,
        })
    }

    /// Whether the file can be cut after any line feed.
    pub fn keeps_lines(self) -> bool {
        matches!(self, Self::Encoded(encoding) if encoding.is_ascii_compatible()) || self == Self::JsonLines
    }
}

/// A file's text, in the file itself or in a converted copy.
pub struct Plain<'a> {
    original: &'a File,
    converted: Option<File>,
    pub size: u64,
    /// Lines at the top that the original does not have.
    pub added_lines: u64,
    is_decoded: bool,
    /// It was text whose last line has no end.
    pub is_cut_short: bool,
    pub has_typed_numbers: bool,
    /// Lines that could not be converted.
    pub bad_lines: Vec<Refusal>,
    pub warnings: Vec<String>,
}

impl<'a> Plain<'a> {
    pub fn new(original: &'a File, size: u64, config: &Config, source: &Source) -> Refused<Self> {
        let mut plain = Self {
            original,
            converted: None,
            size,
            added_lines: 0,
            is_decoded: false,
            is_cut_short: false,
            has_typed_numbers: false,
            bad_lines: Vec::new(),
            warnings: Vec::new(),
        };
        let limit_bytes = unpacked_limit(size);
        // Each layer comes off at most once in any real file.
        for _ in 0..6 {
            let head = read_range(plain.file(), 0..plain.size.min(BLOCK_BYTES)).map_err(Err)?;
            let last = read_range(plain.file(), plain.size.saturating_sub(1)..plain.size).map_err(Err)?;
            plain.is_cut_short = last != b"\n";
            match Wrapping::of(&head, source.encoding.filter(|_| !plain.is_decoded)) {
                Some(Wrapping::Gzip) => plain
                    .convert(|plain, out| unpack(MultiGzDecoder::new(plain.input().map_err(Err)?), limit_bytes, out))?,
                Some(Wrapping::Zstd) => plain.convert(|plain, out| {
                    unpack(plain.input().and_then(zstd::Decoder::with_buffer).map_err(Err)?, limit_bytes, out)
                })?,
                Some(Wrapping::Encoded(encoding)) => plain.decode(encoding)?,
                Some(Wrapping::CarriageReturns) => plain
                    .convert(|plain, out| plain.input().and_then(|input| to_line_feeds(input, out)).map_err(Err))?,
                Some(Wrapping::Unsupported(what)) => return refuse(format!("it is {what}")),
                Some(table) => return plain.convert_table(table, config, source, limit_bytes).map(|()| plain),
                None => {
                    plain.is_decoded |= source.encoding.is_some();
                    return Ok(plain);
                }
            }
        }
        refuse("it is compressed too many times over")
    }

    fn convert_table(&mut self, format: Wrapping, config: &Config, source: &Source, limit_bytes: u64) -> Refused<()> {
        if format == Wrapping::JsonLines {
            self.is_decoded |= source.encoding.is_some();
            self.decode_legacy()?;
        }
        let (mut bad_lines, mut warnings, is_parquet) = (Vec::new(), Vec::new(), format == Wrapping::Parquet);
        self.convert(|plain, out| {
            if format == Wrapping::JsonLines {
                let table = &mut TableText::new(out, source, limit_bytes);
                return json_lines::convert(|| plain.input(), source, table).map(|found| bad_lines = found);
            }
            // A column of one repeated value takes almost no room in Parquet.
            let limit_bytes = limit_bytes.saturating_mul(if is_parquet { 8 } else { 1 });
            let source = config.all_sources().position(|own| std::ptr::eq(own, source));
            let request = binary::Request { is_parquet, limit_bytes, source };
            request.decode(config, plain.file(), out.get_ref()).map(|found| warnings = found)
        })?;
        self.warnings.append(&mut warnings);
        self.is_cut_short &= format == Wrapping::JsonLines;
        self.added_lines = u64::from(format != Wrapping::Workbook);
        (self.bad_lines, self.is_decoded, self.has_typed_numbers) = (bad_lines, true, true);
        Ok(())
    }

    pub fn file(&self) -> &File {
        self.converted.as_ref().unwrap_or(self.original)
    }

    pub fn is_original(&self) -> bool {
        self.converted.is_none()
    }

    fn input(&self) -> io::Result<impl BufRead> {
        let mut file = self.file();
        file.rewind().map(|()| BufReader::with_capacity(1 << 16, file.take(self.size)))
    }

    fn convert(&mut self, step: impl FnOnce(&Self, &mut BufWriter<File>) -> Refused<()>) -> Refused<()> {
        let mut out = BufWriter::with_capacity(1 << 16, tempfile::tempfile().map_err(Err)?);
        step(self, &mut out)?;
        let file = out.into_inner().map_err(|error| Err(error.into_error()))?;
        (self.size, self.converted) = (file.metadata().map_err(Err)?.len(), Some(file));
        Ok(())
    }

    fn decode(&mut self, encoding: &'static Encoding) -> Refused<()> {
        self.is_decoded = true;
        self.convert(|plain, out| plain.input().and_then(|input| transcode(input, encoding, out)).map_err(Err))
    }

    /// For text that turned out not to be UTF-8: converts it if it is something else, and says whether it did.
    pub fn decode_legacy(&mut self) -> Refused<bool> {
        if std::mem::replace(&mut self.is_decoded, true) {
            return Ok(false);
        }
        let (mut input, mut sample, mut line) = (self.input().map_err(Err)?, Vec::new(), Vec::new());
        while sample.len() < 1 << 20 && input.by_ref().take(1 << 20).read_until(b'\n', &mut line).map_err(Err)? > 0 {
            if !line.is_ascii() {
                sample.append(&mut line);
            }
            line.clear();
        }
        drop(input);
        match encoding::guess(&sample) {
            Some(encoding) if encoding == UTF_8 => Ok(false),
            Some(encoding) => {
                if encoding == WINDOWS_1252 || encoding::may_be_korean(&sample) {
                    let name = if encoding == WINDOWS_1252 { "Windows-1252" } else { "GBK" };
                    self.warnings.push(format!(
                        "it is not UTF-8, and was read as {name}; if that is wrong, set the source's `encoding`"
                    ));
                }
                self.decode(encoding).map(|()| true)
            }
            None if sample.contains(&0) => refuse("it is not text, nor any format that can be read"),
            None => {
                refuse("it is not UTF-8, and its encoding is unclear; save it as UTF-8, or set the source's `encoding`")
            }
        }
    }
}

/// The most that a compressed file may hold: far above real logs, far below a bomb.
pub fn unpacked_limit(packed_bytes: u64) -> u64 {
    packed_bytes.saturating_mul(500).max(256 << 20)
}

pub fn unpack(mut input: impl Read, limit_bytes: u64, out: &mut dyn Write) -> Refused<()> {
    let (mut block, mut total) = (vec![0; 1 << 16], 0);
    loop {
        let read = input
            .read(&mut block)
            .or_else(|error| refuse(format!("it is damaged or cut short, and cannot be decompressed: {error}")))?;
        total += read as u64;
        if read == 0 {
            return Ok(());
        } else if total > limit_bytes {
            return too_large(limit_bytes);
        }
        out.write_all(&block[..read]).map_err(Err)?;
    }
}

/// What cannot be decoded becomes a byte that is never valid, so that only its row is rejected.
fn transcode(mut input: impl BufRead, encoding: &'static Encoding, out: &mut dyn Write) -> io::Result<()> {
    let (mut decoder, mut text) = (encoding.new_decoder(), vec![0; 1 << 16]);
    loop {
        let bytes = input.fill_buf()?;
        let is_last = bytes.is_empty();
        let (result, read, written) = decoder.decode_to_utf8_without_replacement(bytes, &mut text, is_last);
        input.consume(read);
        out.write_all(&text[..written])?;
        match result {
            DecoderResult::Malformed(..) => out.write_all(b"\xfe")?,
            DecoderResult::InputEmpty if is_last => return Ok(()),
            _ => {}
        }
    }
}

fn to_line_feeds(mut input: impl BufRead, out: &mut dyn Write) -> io::Result<()> {
    let mut last = 0;
    loop {
        let bytes = input.fill_buf()?;
        if bytes.is_empty() {
            return Ok(());
        }
        let kept = bytes.iter().filter(|&&byte| (std::mem::replace(&mut last, byte), byte) != (b'\r', b'\n'));
        out.write_all(&kept.map(|&byte| if byte == b'\r' { b'\n' } else { byte }).collect::<Vec<u8>>())?;
        let read = bytes.len();
        input.consume(read);
    }
}
