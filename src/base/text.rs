//! Small helpers for text and messages.

/// Whether any byte is below `limit`, which is at most 128. It looks at eight at a time.
#[inline(always)]
pub fn has_byte_below(bytes: &[u8], limit: u8) -> bool {
    const ONES: u64 = u64::MAX / 255;
    let Some(last) = bytes.last_chunk() else { return bytes.iter().any(|&byte| byte < limit) };
    let borrows =
        |word: &[u8; 8]| u64::from_le_bytes(*word).wrapping_sub(ONES * u64::from(limit)) & !u64::from_le_bytes(*word);
    bytes.as_chunks().0.iter().fold(borrows(last), |found, word| found | borrows(word)) & (ONES << 7) != 0
}

/// Whether a spreadsheet would run it. Such a cell is written with a leading `'`.
#[inline]
pub fn is_formula(text: &str) -> bool {
    matches!(text.as_bytes(), [b'=' | b'+' | b'-' | b'@' | b'\t' | b'\r', ..])
}

/// A cell without that `'`.
pub fn unguarded(cell: &str) -> &str {
    cell.strip_prefix('\'').filter(|rest| is_formula(rest)).unwrap_or(cell)
}

/// The known word that is nearest to a mistyped one, if any is near.
pub fn nearest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = excerpt(word).to_lowercase();
    let distances = known.into_iter().map(|name| (strsim::damerau_levenshtein(&word, &name.to_lowercase()), name));
    distances.min().filter(|&(distance, name)| distance <= name.chars().count().div_ceil(3)).map(|(_, name)| name)
}

/// "; did you mean `x`?", or nothing.
pub fn did_you_mean<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    nearest(word, known).map(|name| format!("; did you mean `{name}`?")).unwrap_or_default()
}

/// Users' text made safe for a one-line message: short, with control characters escaped.
pub fn excerpt(text: &str) -> String {
    let mut shown = printable(text.chars().take(80));
    if text.chars().nth(80).is_some() {
        shown.push('…');
    }
    shown
}

pub fn printable(text: impl IntoIterator<Item = char>) -> String {
    let mut shown = String::new();
    for character in text {
        if character.is_control() { shown.extend(character.escape_default()) } else { shown.push(character) }
    }
    shown
}

/// `1 row`, `2 rows`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
