//! Delimited text into rows and cells.

use wide::u8x32;

pub const MAX_LINE_BYTES: usize = 1 << 20;
pub const UNCLOSED_QUOTE: &str = "a quote opens a cell and is never closed";
/// How far a quoted cell may run on, so that an unclosed quote cannot swallow the file.
const MAX_LINES_IN_ROW: u64 = 100;
/// Bytes after the text that [`Splitter::split`] may look at. The first must be a line feed.
pub const PADDING: usize = 64;

/// Stands for a line feed within a quoted cell of a converted table. It is text in no encoding.
pub const HIDDEN_LINE_FEED: &[u8] = b"\xff\xfd";

/// The cells of one row.
#[derive(Clone, Copy)]
pub struct Row<'a> {
    bytes: &'a [u8],
    /// Where each cell starts, then one past the end of the last.
    bounds: &'a [u32],
}

impl<'a> Row<'a> {
    #[inline]
    pub fn width(&self) -> usize {
        self.bounds.len() - 1
    }

    /// The cells from `first` to `last` as written, with their padding, quotes and delimiters.
    #[inline(always)]
    pub fn raw(&self, first: usize, last: usize) -> &'a [u8] {
        &self.bytes[self.bounds[first] as usize..self.bounds[last + 1] as usize - 1]
    }

    /// A cell without padding or quotes.
    #[inline(always)]
    pub fn cell(&self, column: usize) -> &'a [u8] {
        match self.raw(column, column) {
            plain @ ([] | [b'#'..=b'~'] | [b'#'..=b'~', .., b'#'..=b'~']) => plain,
            [b'"', plain @ .., b'"'] if matches!(plain, [b'#'..=b'~', .., b'#'..=b'~']) => plain,
            [b'"', inner @ .., b'"'] => trim(inner),
            other => trim(other),
        }
    }

    /// The row's text before and after one of its cells, with its line end. `None` if it has escapes.
    pub fn around(&self, column: usize) -> Option<[&'a [u8]; 2]> {
        let (cell, end) = (self.cell(column), self.bounds[self.width()] as usize);
        let start = cell.as_ptr().addr().checked_sub(self.bytes.as_ptr().addr())?;
        let end = match self.bytes.get(end - 1..)? {
            [b'\n', ..] => end,
            [b'\r', b'\n', ..] => end + 1,
            _ => return None,
        };
        Some([&self.bytes[..start], &self.bytes[start + cell.len()..end]])
    }

    pub fn cells(self) -> impl Iterator<Item = &'a [u8]> {
        (0..self.width()).map(move |column| self.cell(column))
    }

    pub fn texts(self) -> Vec<String> {
        self.cells().map(|cell| String::from_utf8_lossy(cell).into_owned()).collect()
    }
}

/// Also drops no-break and ideographic spaces, byte-order marks and DOS's end-of-file mark.
fn trim(mut cell: &[u8]) -> &[u8] {
    loop {
        cell = match cell {
            [b' ' | b'\t' | b'\r' | b'\n' | 0x1a, rest @ ..] | [rest @ .., b' ' | b'\t' | b'\r' | b'\n' | 0x1a] => rest,
            [0xc2, 0xa0, rest @ ..] | [rest @ .., 0xc2, 0xa0] => rest,
            [0xe3, 0x80, 0x80, rest @ ..] | [rest @ .., 0xe3, 0x80, 0x80] => rest,
            [0xe2, 0x80, 0x8b, rest @ ..] | [rest @ .., 0xe2, 0x80, 0x8b] | [0xef, 0xbb, 0xbf, rest @ ..] => rest,
            _ => return cell,
        }
    }
}

#[derive(Debug, PartialEq, Eq)]
pub enum Split {
    /// A row of `length` bytes and `lines` lines, before its line feed.
    Row {
        length: usize,
        lines: u64,
    },
    /// One line that is no row.
    Bad {
        length: usize,
        cause: &'static str,
    },
    NeedMore,
}

pub struct Splitter {
    delimiter: u8,
    bounds: Vec<u32>,
    /// A row with escapes, rewritten without them. Empty if the last row had none.
    unescaped: Vec<u8>,
}

impl Splitter {
    pub fn new(delimiter: u8) -> Self {
        Self { delimiter, bounds: Vec::new(), unescaped: Vec::new() }
    }

    /// The row that [`Self::split`] last found in `padded`.
    #[inline]
    pub fn row<'a>(&'a self, padded: &'a [u8]) -> Row<'a> {
        Row { bytes: if self.unescaped.is_empty() { padded } else { &self.unescaped }, bounds: &self.bounds }
    }

    /// Splits the first row of `padded`, which ends with [`PADDING`].
    #[inline]
    pub fn split(&mut self, padded: &[u8], is_last: bool) -> Split {
        self.bounds.clear();
        self.bounds.push(0);
        self.unescaped.clear();
        let (mut length, mut quotes) = (0, 0);
        for (index, &chunk) in padded.as_chunks::<32>().0.iter().enumerate() {
            let chunk = u8x32::from(chunk);
            let find = |byte: u8| chunk.simd_eq(u8x32::splat(byte)).to_bitmask();
            let line_feeds = find(b'\n');
            let in_line = line_feeds.wrapping_sub(1) & !line_feeds;
            let (mut delimiters, quote_bits) = (find(self.delimiter) & in_line, find(b'"') & in_line);
            if quotes | quote_bits != 0 {
                let inside = [1, 2, 4, 8, 16].iter().fold(quote_bits, |bits, shift| bits ^ (bits << shift));
                delimiters &= if quotes % 2 == 0 { !inside } else { inside };
                quotes += quote_bits.count_ones();
            }
            while delimiters != 0 {
                self.bounds.push(index as u32 * 32 + delimiters.trailing_zeros() + 1);
                delimiters &= delimiters - 1;
            }
            if line_feeds != 0 {
                length = index * 32 + line_feeds.trailing_zeros() as usize;
                break;
            }
        }
        let text = &padded[..padded.len() - PADDING];
        if length == text.len() && !is_last {
            return Split::NeedMore;
        }
        self.bounds.push(length as u32 + 1 - u32::from(text[..length].last() == Some(&b'\r')));
        if quotes != 0 {
            let row = self.row(padded);
            let wrapped =
                (0..row.width()).filter(|&column| matches!(row.raw(column, column), [b'"', .., b'"'])).count();
            if wrapped as u32 * 2 != quotes {
                return self.split_escaped(text, length, is_last);
            }
        }
        Split::Row { length, lines: 1 }
    }

    /// The general case: doubled quotes, line breaks in cells, quotes within unquoted text.
    #[cold]
    fn split_escaped(&mut self, text: &[u8], first_line: usize, is_last: bool) -> Split {
        let bad = |cause| Split::Bad { length: first_line, cause };
        let unclosed = bad(UNCLOSED_QUOTE);
        let delimiter = self.delimiter;
        let skip_padding = |at: usize| {
            at + text[at..].iter().take_while(|&&byte| byte != delimiter && b" \t\r".contains(&byte)).count()
        };
        let (mut at, mut lines, mut delimiters_inside) = (0, 1, 0);
        self.bounds.truncate(1);
        loop {
            // Every cell is wrapped, so that exactly one pair of quotes comes off again.
            self.unescaped.push(b'"');
            at = skip_padding(at);
            if text.get(at) == Some(&b'"') {
                loop {
                    let rest = &text[at + 1..];
                    let quote = memchr::memchr(b'"', rest);
                    let inside = &rest[..quote.unwrap_or(rest.len())];
                    if inside.contains(&b'\n') {
                        lines += memchr::memchr_iter(b'\n', inside).count() as u64;
                        delimiters_inside += memchr::memchr_iter(delimiter, inside).count();
                    }
                    at += inside.len() + 2;
                    if lines > MAX_LINES_IN_ROW || at > MAX_LINE_BYTES || (quote.is_none() && is_last) {
                        return unclosed;
                    } else if quote.is_none() {
                        return Split::NeedMore;
                    }
                    let mut copied = 0;
                    for hidden in memchr::memmem::find_iter(inside, HIDDEN_LINE_FEED) {
                        self.unescaped.extend(inside[copied..hidden].iter().chain(b"\n"));
                        copied = hidden + HIDDEN_LINE_FEED.len();
                    }
                    self.unescaped.extend_from_slice(&inside[copied..]);
                    if text.get(at) != Some(&b'"') {
                        break;
                    }
                    self.unescaped.push(b'"');
                }
                at = skip_padding(at);
            } else {
                let end = memchr::memchr2(delimiter, b'\n', &text[at..]).map_or(text.len(), |length| at + length);
                self.unescaped.extend_from_slice(&text[at..end]);
                at = end;
            }
            self.unescaped.extend_from_slice(b"\"\xff");
            self.bounds.push(self.unescaped.len() as u32);
            match text.get(at) {
                Some(&byte) if byte == delimiter => at += 1,
                None if !is_last => return Split::NeedMore,
                // Two stray quotes can enclose whole rows, which shows in the delimiters between them.
                None | Some(b'\n')
                    if lines > 1 && delimiters_inside >= (self.bounds.len() - 2).max(3) * (lines as usize - 1) =>
                {
                    return unclosed;
                }
                None | Some(b'\n') => return Split::Row { length: at, lines },
                Some(_) if lines > 1 => return unclosed,
                Some(_) => return bad("text follows a cell's closing quote; a quote inside a cell is written twice"),
            }
        }
    }
}

/// Text as [`Splitter::split`] needs it.
pub fn padded(text: &[u8]) -> Vec<u8> {
    [text, &[b'\n'; PADDING]].concat()
}

/// The cells of the first row of `text`, if it has one.
pub fn split_cells(text: &[u8], delimiter: u8) -> Option<(Vec<String>, usize)> {
    let (padded, mut splitter) = (padded(text), Splitter::new(delimiter));
    match splitter.split(&padded, true) {
        Split::Row { length, .. } => Some((splitter.row(&padded).texts(), length)),
        _ => None,
    }
}
