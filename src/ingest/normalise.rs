//! Whatever a file is wrapped in or encoded as, into plain UTF-8 text with line feeds.
//!
//! Each step writes a temporary file, so memory stays small and the fast path reads the result.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write};

use encoding_rs::{DecoderResult, Encoding, UTF_8, WINDOWS_1252};

use super::blocks::{BLOCK_BYTES, read_range};
use crate::config::Source;
use crate::encoding;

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

#[derive(Clone, Copy)]
enum Wrapping {
    Gzip,
    Zstd,
    Encoded(&'static Encoding),
    CarriageReturns,
}

fn wrapping_of(head: &[u8], declared: Option<&'static Encoding>) -> Option<Wrapping> {
    let first_line = head.split(|&byte| byte == b'\n').next().unwrap_or_default();
    match head {
        [0x1f, 0x8b, ..] => Some(Wrapping::Gzip),
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some(Wrapping::Zstd),
        _ => match encoding::marked(head).or(declared).filter(|&encoding| encoding != UTF_8) {
            Some(encoding) => Some(Wrapping::Encoded(encoding)),
            None => first_line.trim_ascii_end().contains(&b'\r').then_some(Wrapping::CarriageReturns),
        },
    }
}

/// Whether a file that starts so is anything but lines of plain text.
pub fn has_wrapping(head: &[u8], _name: &str, source: &Source) -> bool {
    wrapping_of(head, source.encoding).is_some()
}

/// A file's text, in the file itself or in a converted copy.
pub struct Plain<'a> {
    original: &'a File,
    converted: Option<File>,
    pub size: u64,
    /// Lines at the top that the original does not have.
    pub added_lines: u64,
    is_decoded: bool,
    pub warnings: Vec<String>,
}

impl<'a> Plain<'a> {
    pub fn new(original: &'a File, size: u64, is_wrapped: bool, _name: &str, source: &Source) -> Refused<Self> {
        let mut plain =
            Self { original, converted: None, size, added_lines: 0, is_decoded: false, warnings: Vec::new() };
        // Each layer comes off at most once in any real file.
        for _ in 0..if is_wrapped { 5 } else { 0 } {
            let head = read_range(plain.file(), 0..plain.size.min(BLOCK_BYTES)).map_err(Err)?;
            match wrapping_of(&head, source.encoding.filter(|_| !plain.is_decoded)) {
                Some(Wrapping::Gzip) => {
                    plain.convert(|input, out| unpack(flate2::bufread::MultiGzDecoder::new(input), size, out))?
                }
                Some(Wrapping::Zstd) => {
                    plain.convert(|input, out| unpack(zstd::Decoder::with_buffer(input).map_err(Err)?, size, out))?
                }
                Some(Wrapping::Encoded(encoding)) => plain.decode(encoding)?,
                Some(Wrapping::CarriageReturns) => {
                    plain.convert(|input, out| to_line_feeds(input, out).map_err(Err))?
                }
                None => break,
            }
        }
        plain.is_decoded |= source.encoding.is_some();
        Ok(plain)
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

    fn convert(&mut self, step: impl FnOnce(&mut dyn BufRead, &mut dyn Write) -> Refused<()>) -> Refused<()> {
        let mut out = BufWriter::with_capacity(1 << 16, tempfile::tempfile().map_err(Err)?);
        step(&mut self.input().map_err(Err)?, &mut out)?;
        let file = out.into_inner().map_err(|error| Err(error.into_error()))?;
        (self.size, self.converted) = (file.metadata().map_err(Err)?.len(), Some(file));
        Ok(())
    }

    fn decode(&mut self, encoding: &'static Encoding) -> Refused<()> {
        self.is_decoded = true;
        self.convert(|input, out| transcode(input, encoding, out).map_err(Err))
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
                if encoding == WINDOWS_1252 {
                    self.warnings.push(
                        "it is not UTF-8, and was read as Windows-1252; if that is wrong, set the source's `encoding`"
                            .into(),
                    );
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

fn unpack(mut input: impl Read, packed_bytes: u64, out: &mut dyn Write) -> Refused<()> {
    let (mut block, mut total, limit) = (vec![0; 1 << 16], 0, unpacked_limit(packed_bytes));
    loop {
        let read = input
            .read(&mut block)
            .or_else(|error| refuse(format!("it is damaged or cut short, and cannot be decompressed: {error}")))?;
        total += read as u64;
        if read == 0 {
            return Ok(());
        } else if total > limit {
            return refuse(format!(
                "it unpacks to more than the limit of {} MB for its size; if it is real, deliver it unpacked",
                limit >> 20
            ));
        }
        out.write_all(&block[..read]).map_err(Err)?;
    }
}

/// What cannot be decoded becomes a byte that is never valid, so that only its row is rejected.
fn transcode(input: &mut dyn BufRead, encoding: &'static Encoding, out: &mut dyn Write) -> io::Result<()> {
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

fn to_line_feeds(input: &mut dyn BufRead, out: &mut dyn Write) -> io::Result<()> {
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
