//! Exact amounts and quantities, and the named roundings between them.

mod amount;
mod exact;
mod precise;
mod pricing;
mod quantity;
mod readings;
mod usage;

pub use amount::{Amounts, Money};
pub use exact::{Exact, Fraction};
pub use precise::Precise;
pub use pricing::{Currency, Percent, UnitPrice, plain_amounts};
pub use quantity::Quantity;
pub use usage::Usage;

fn push_integer(out: &mut Vec<u8>, value: impl itoa::Integer) {
    out.extend_from_slice(itoa::Buffer::new().format(value).as_bytes());
}

/// The eight digits of `value`, which is below 10^8, with leading zeros.
fn eight_digits(value: u32) -> [u8; 8] {
    // Halves, quarters, then digits, each step in all lanes of one word.
    let halves = u64::from(value / 10_000) | (u64::from(value % 10_000) << 32);
    let hundreds = ((halves * 10_486) >> 20) & 0x0000_007f_0000_007f;
    let pairs = ((halves - 100 * hundreds) << 16) | hundreds;
    let tens = ((pairs * 103) >> 10) & 0x000f_000f_000f_000f;
    (((pairs - 10 * tens) << 8) | tens | 0x3030_3030_3030_3030).to_le_bytes()
}

/// Drops the zeros that end a number which has a decimal point, and then a bare point.
fn trim_fraction(out: &mut Vec<u8>) {
    while out.last() == Some(&b'0') {
        out.pop();
    }
    if out.last() == Some(&b'.') {
        out.pop();
    }
}

fn display(f: &mut std::fmt::Formatter<'_>, write: impl FnOnce(&mut Vec<u8>)) -> std::fmt::Result {
    let mut text = Vec::new();
    write(&mut text);
    f.pad(&String::from_utf8_lossy(&text))
}
