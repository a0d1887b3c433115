//! Numbers as people and programs write them.

use crate::base::money::Quantity;
use crate::config::DecimalMark;

/// Why a text is not a number. Each message follows the text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum NumberError {
    #[error("is not a number")]
    Unreadable,
    #[error("is larger than the limit of 10^15")]
    TooLarge,
    #[error("may have a decimal mark or a thousands separator; set the source's `decimal` to `point` or `comma`")]
    UnknownMark,
    #[error("does not have the decimal mark that the source's `decimal` names")]
    OtherMark,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Number {
    pub is_negative: bool,
    /// Half up to 18 places.
    pub size: Quantity,
    /// The only decimal mark with which it can be read.
    pub shows_mark: Option<DecimalMark>,
    /// It is like `1.234`, and was read by the mark that was assumed.
    pub needed_mark: bool,
}

/// The fast path: up to 15 digits and nothing else.
#[inline]
pub fn parse_whole(text: &[u8]) -> Option<u64> {
    let value = |sum: u64, byte: &u8| byte.is_ascii_digit().then(|| sum * 10 + u64::from(byte - b'0'));
    if (1..=15).contains(&text.len()) { text.iter().try_fold(0, value) } else { None }
}

/// Groups of three after a first of one to three. Indian groups of two may come between.
fn is_grouped(whole: &str, separator: char) -> bool {
    let groups: Vec<&str> = whole.split(separator).collect();
    match groups.as_slice() {
        [first, middle @ .., last] => {
            (1..=3).contains(&first.len())
                && !first.starts_with('0')
                && last.len() == 3
                && [2, 3].iter().any(|&length| middle.iter().all(|group| group.len() == length))
        }
        _ => true,
    }
}

/// `assumed` decides numbers such as `1,234`: it is given their one mark, and returns the decimal mark.
pub fn parse_number(
    text: &str,
    assumed: impl FnOnce(DecimalMark) -> Option<DecimalMark>,
) -> Result<Number, NumberError> {
    use DecimalMark::{Comma, Point};
    let (is_negative, text) = match text.strip_prefix(['-', '−']) {
        Some(rest) => (true, rest),
        None => (false, text.strip_prefix('+').unwrap_or(text)),
    };
    let (digits, exponent) = match text.split_once(['e', 'E']) {
        Some((digits, exponent)) => (digits, Some(exponent.parse::<i16>().map_err(|_| NumberError::Unreadable)?)),
        None => (text, None),
    };

    let (mut shows_mark, mut needed_mark) = (None, false);
    let (whole, fraction) = match digits.rfind(['.', ',']) {
        None => (digits, ""),
        Some(at) => {
            let (before, after) = (&digits[..at], &digits[at + 1..]);
            let (symbol, own, other) =
                if digits[at..].starts_with('.') { ('.', Point, Comma) } else { (',', Comma, Point) };
            needed_mark = after.len() == 3
                && exponent.is_none()
                && parse_whole(before.as_bytes()).is_some()
                && is_grouped(digits, symbol);
            let mark = match (needed_mark, before.contains(symbol)) {
                (true, _) => assumed(own).ok_or(NumberError::UnknownMark)?,
                (false, true) => *shows_mark.insert(other),
                (false, false) => *shows_mark.insert(own),
            };
            if mark == own { (before, after) } else { (digits, "") }
        }
    };
    let separator = whole.chars().find(|character| !character.is_ascii_digit());
    let is_whole_readable = separator.is_none_or(|separator| {
        ",. '’\u{a0}\u{202f}".contains(separator)
            && whole.chars().all(|c| c == separator || c.is_ascii_digit())
            && is_grouped(whole, separator)
    });
    if !is_whole_readable || !fraction.bytes().all(|byte| byte.is_ascii_digit()) || whole.len() + fraction.len() == 0 {
        return Err(NumberError::Unreadable);
    }

    // Digits past the 18th place only round.
    let digits =
        || whole.bytes().chain(fraction.bytes()).filter(u8::is_ascii_digit).map(|byte| u128::from(byte - b'0'));
    let shift = i64::from(Quantity::PLACES) + i64::from(exponent.unwrap_or(0)) - fraction.len() as i64;
    let kept = usize::try_from(digits().count() as i64 + shift.min(0)).ok();
    let units = digits().take(kept.unwrap_or(0)).try_fold(0_u128, |sum, digit| sum.checked_mul(10)?.checked_add(digit));
    let round_up = u128::from(kept.and_then(|kept| digits().nth(kept)).is_some_and(|digit| digit >= 5));
    let units = units.and_then(|units| match units {
        0 => Some(round_up),
        _ => units.checked_mul(10_u128.checked_pow(shift.max(0) as u32)?)?.checked_add(round_up),
    });
    let size =
        units.and_then(Quantity::from_units).filter(|&size| size <= Quantity::LIMIT).ok_or(NumberError::TooLarge)?;
    Ok(Number { is_negative: is_negative && size != Quantity::ZERO, size, shows_mark, needed_mark })
}
