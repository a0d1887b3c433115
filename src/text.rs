//! Small helpers for messages.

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
