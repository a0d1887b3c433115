//! Runs of samples as bytes. This format is stored.
//!
//! A run starts with one varint: the change in its quantity, shifted left over a bit that says whether it has
//! surprises. If it has, a byte of flags follows, and then a varint for each flag, lowest first. Readings that come
//! at a steady pace, a steady number of lines apart, have no surprises and take a byte or two each.

use super::SampleRun;
use crate::base::calendar::{Period, Timestamp};
use crate::base::money::Quantity;

/// The time since the run before differs from last time.
const NEW_GAP: u8 = 1;
/// The run has more than one sample.
const SEVERAL_SAMPLES: u8 = 2;
/// The number of lines since the run before differs from last time.
const NEW_LINE_STEP: u8 = 4;
/// The run's own samples are not that number of lines apart.
const UNEVEN_LINES: u8 = 8;
/// Quantities have more decimal places from here on.
const MORE_PLACES: u8 = 16;

/// What the writer and the reader both know of the run before.
#[derive(Clone, Copy, Default)]
struct Previous {
    end: Timestamp,
    gap: i64,
    last_line: i64,
    line_step: i64,
    /// The quantity without its decimal point.
    digits: i128,
    places: u32,
}

/// Takes runs in any order, though they are smallest in order of time.
#[derive(Default)]
pub struct RunWriter {
    bytes: Vec<u8>,
    previous: Previous,
}

impl RunWriter {
    #[inline]
    pub fn push(&mut self, run: &SampleRun, sample_seconds: u16) {
        let previous = self.previous;
        let count = run.count(sample_seconds) as i64;
        let (digits, places) = digits_and_places(run.quantity, previous.places);
        let gap = run.period.start - previous.end;
        let line_step = run.first_line as i64 - previous.last_line;
        let even_last_line = (run.first_line as i64).wrapping_add(line_step.wrapping_mul(count - 1));
        let unevenness = (run.last_line as i64).wrapping_sub(even_last_line);

        // Each is 0 unless it is a surprise.
        let differences = [
            (NEW_GAP, gap - previous.gap),
            (SEVERAL_SAMPLES, count - 1),
            (NEW_LINE_STEP, line_step - previous.line_step),
            (UNEVEN_LINES, unevenness),
            (MORE_PLACES, i64::from(places - previous.places)),
        ];
        let surprises = || differences.iter().filter(|(_, difference)| *difference != 0);
        let flags = surprises().fold(0, |flags, (flag, _)| flags | flag);
        write_varint(zigzag(digits - previous.digits) << 1 | u128::from(flags != 0), &mut self.bytes);
        if flags != 0 {
            self.bytes.push(flags);
            for &(_, difference) in surprises() {
                write_varint(zigzag(difference.into()), &mut self.bytes);
            }
        }
        let last_line = run.last_line as i64;
        self.previous = Previous { end: run.period.end, gap, last_line, line_step, digits, places };
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }
}

/// Reads what a [`RunWriter`] wrote. The state's checksums see to it that the bytes are those.
pub struct RunReader<'a> {
    bytes: &'a [u8],
    sample_seconds: i64,
    previous: Previous,
}

impl<'a> RunReader<'a> {
    pub fn new(bytes: &'a [u8], sample_seconds: u16) -> Self {
        Self { bytes, sample_seconds: sample_seconds.into(), previous: Previous::default() }
    }

    #[inline]
    fn varint(&mut self) -> Option<u128> {
        let mut value = 0;
        for shift in (0..u128::BITS).step_by(7) {
            let byte = *self.bytes.split_off_first()?;
            value |= u128::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some(value);
            }
        }
        None
    }

    #[inline]
    fn difference(&mut self, flags: u8, flag: u8) -> Option<i64> {
        if flags & flag == 0 { Some(0) } else { Some(unzigzag(self.varint()?) as i64) }
    }
}

impl Iterator for RunReader<'_> {
    type Item = SampleRun;

    #[inline]
    fn next(&mut self) -> Option<SampleRun> {
        let previous = self.previous;
        let head = self.varint()?;
        let flags = if head & 1 == 1 { *self.bytes.split_off_first()? } else { 0 };
        let gap = previous.gap + self.difference(flags, NEW_GAP)?;
        let count = 1 + self.difference(flags, SEVERAL_SAMPLES)?;
        let line_step = previous.line_step + self.difference(flags, NEW_LINE_STEP)?;
        let unevenness = self.difference(flags, UNEVEN_LINES)?;
        let places = previous.places + self.difference(flags, MORE_PLACES)? as u32;

        let digits = previous.digits + unzigzag(head >> 1);
        let start = previous.end + gap;
        let end = start + count * self.sample_seconds;
        let first_line = previous.last_line + line_step;
        let last_line = first_line.wrapping_add(line_step.wrapping_mul(count - 1)).wrapping_add(unevenness);
        self.previous = Previous { end, gap, last_line, line_step, digits, places };
        Some(SampleRun {
            period: Period::new(start, end),
            quantity: quantity_of(digits, places)?,
            first_line: first_line as u64,
            last_line: last_line as u64,
        })
    }
}

/// The quantity without its decimal point, at the fewest places from `least_places` on that hold it exactly.
#[inline]
fn digits_and_places(quantity: Quantity, least_places: u32) -> (i128, u32) {
    if least_places == 0
        && let Some(whole) = quantity.to_whole()
    {
        return (whole.into(), 0);
    }
    let units = quantity.units();
    let mut places = least_places;
    while !units.is_multiple_of(units_in_last_place(places)) {
        places += 1;
    }
    ((units / units_in_last_place(places)) as i128, places)
}

#[inline]
fn quantity_of(digits: i128, places: u32) -> Option<Quantity> {
    if places == 0 {
        return u64::try_from(digits).ok().map(Quantity::whole);
    }
    Quantity::from_units(u128::try_from(digits).ok()?.checked_mul(units_in_last_place(places))?)
}

fn units_in_last_place(places: u32) -> u128 {
    10_u64.pow(Quantity::PLACES.saturating_sub(places)).into()
}

/// Numbers near 0 become small, whatever their sign.
#[inline]
fn zigzag(number: i128) -> u128 {
    ((number << 1) ^ (number >> 127)) as u128
}

#[inline]
fn unzigzag(number: u128) -> i128 {
    (number >> 1) as i128 ^ -((number & 1) as i128)
}

#[inline]
fn write_varint(mut number: u128, out: &mut Vec<u8>) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}
