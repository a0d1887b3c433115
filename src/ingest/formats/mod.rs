//! Formats that are not delimited text, rewritten as such, so that one reader judges every value.

pub mod binary;
pub mod json_lines;
mod parquet;
mod workbook;

use std::io::Write;

use super::normalise::{Refused, refuse, too_large};
use super::split::HIDDEN_LINE_FEED;
use crate::config::{DecimalMark, Source};

/// Writes a table with one line for each row, so that line numbers stay the original's.
pub struct TableText<'a> {
    out: &'a mut dyn Write,
    row: Vec<u8>,
    delimiter: u8,
    decimal_mark: Option<DecimalMark>,
    written_bytes: u64,
    limit_bytes: u64,
}

impl<'a> TableText<'a> {
    pub fn new(out: &'a mut dyn Write, source: &Source, limit_bytes: u64) -> Self {
        let (delimiter, decimal_mark) = (source.delimiter.unwrap_or(b','), source.decimal_mark);
        Self { out, row: Vec::new(), delimiter, decimal_mark, written_bytes: 0, limit_bytes }
    }

    pub fn text(&mut self, text: &[u8]) {
        if text.iter().any(|byte| b",;|\t\"\r\n".contains(byte)) {
            // The space sends the row down the splitter's path for escapes.
            self.row.extend_from_slice(b" \"");
            for &byte in text {
                match byte {
                    b'"' => self.row.extend_from_slice(b"\"\""),
                    b'\n' => self.row.extend_from_slice(HIDDEN_LINE_FEED),
                    _ => self.row.push(byte),
                }
            }
            self.row.push(b'"');
        } else {
            self.row.extend_from_slice(text);
        }
        self.row.push(self.delimiter);
    }

    /// A number that was stored as one, given with a decimal point. It comes out with one possible meaning.
    pub fn number(&mut self, digits: &str) {
        let Some((whole, fraction)) = digits.split_once('.') else { return self.text(digits.as_bytes()) };
        let mark = if self.decimal_mark == Some(DecimalMark::Comma) { ',' } else { '.' };
        let looks_grouped = fraction.len() == 3 && fraction.bytes().all(|byte| byte.is_ascii_digit());
        self.text(format!("{whole}{mark}{fraction}{}", if looks_grouped { "0" } else { "" }).as_bytes());
    }

    pub fn end_row(&mut self) -> Refused<()> {
        self.row.pop();
        self.row.push(b'\n');
        self.written_bytes += self.row.len() as u64;
        if self.written_bytes > self.limit_bytes {
            return too_large(self.limit_bytes);
        }
        self.out.write_all(&self.row).map_err(Err)?;
        self.row.clear();
        Ok(())
    }
}

fn damaged<T>(format: &str, cause: impl std::fmt::Display) -> Refused<T> {
    refuse(format!("it is damaged or cut short, and cannot be read as {format}: {cause}"))
}
