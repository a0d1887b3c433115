//! Bills read back into sums that do not depend on order, so that any number of lines can be
//! compared in constant memory.

use std::collections::BTreeMap;
use std::io::Read;

use csv::ByteRecord;
use xxhash_rust::xxh3::xxh3_128;

use crate::base::calendar::{Period, Timestamp, Zone, parse_plain_time};
use crate::base::money::Money;

/// Each line's amounts, weighted by a hash of the detail row that it belongs to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RowSums([u128; 4]);

impl RowSums {
    pub fn absorb(&mut self, other: Self) {
        self.0.iter_mut().zip(other.0).for_each(|(sum, part)| *sum = sum.wrapping_add(part));
    }

    /// `row` names the columns of account, resource, product and unit price. The amounts are the
    /// four columns before the last.
    fn add(&mut self, record: &ByteRecord, row: [usize; 4], buffer: &mut Vec<u8>) -> Result<(), String> {
        let amount = |back: usize| record.get(record.len().checked_sub(back)?).and_then(Money::parse).map(Money::units);
        let line = record.position().map_or(0, csv::Position::line);
        let [Some(list_price), Some(discount), Some(round_off), Some(payable)] = [5, 4, 3, 2].map(amount) else {
            return Err(format!("line {line} has no amounts"));
        };
        if discount.checked_add(round_off).and_then(|sum| sum.checked_add(payable)) != Some(list_price) {
            return Err(format!("the amounts on line {line} do not add up"));
        }
        let weight = hash(row.iter().filter_map(|&column| record.get(column)), buffer);
        self.absorb(Self([list_price, discount, round_off, payable].map(|units| weight.wrapping_mul(units as u128))));
        Ok(())
    }
}

fn hash<'a>(cells: impl Iterator<Item = &'a [u8]>, buffer: &mut Vec<u8>) -> u128 {
    buffer.clear();
    for cell in cells {
        buffer.extend_from_slice(cell);
        buffer.push(0);
    }
    xxh3_128(buffer)
}

#[derive(Default)]
pub struct FlowDigest {
    /// By the hour's start, the sum of its lines' hashes, less those of its reversals.
    pub net_lines: BTreeMap<Timestamp, u128>,
    pub rows: RowSums,
}

impl FlowDigest {
    pub fn read(input: impl Read, zone: Zone) -> Result<Self, String> {
        let (mut digest, mut hour, mut buffer) = (Self::default(), Period::NEVER, Vec::new());
        for_each_record(input, |record| {
            digest.rows.add(record, [1, 6, 3, 12], &mut buffer)?;
            let Some((clock, Some(offset))) = record.get(8).and_then(parse_plain_time) else {
                return Err("a line has no start".into());
            };
            if !hour.contains(clock - offset) {
                hour = zone.hour_of(clock - offset);
            }
            // Without its billing month, charge type and signs, a reversal is the line that it reverses.
            let cells = record.iter().enumerate().filter(|&(column, _)| column != 0 && column != 5);
            let line = hash(
                cells.map(|(column, cell)| cell.strip_prefix(b"-").filter(|_| column > 10).unwrap_or(cell)),
                &mut buffer,
            );
            let sum = digest.net_lines.entry(hour.start).or_default();
            *sum = if record.get(5) == Some(b"reversal") { sum.wrapping_sub(line) } else { sum.wrapping_add(line) };
            Ok(())
        })?;
        Ok(digest)
    }
}

pub fn read_detail(input: impl Read) -> Result<RowSums, String> {
    let (mut sums, mut buffer) = (RowSums::default(), Vec::new());
    for_each_record(input, |record| sums.add(record, [1, 5, 3, 9], &mut buffer)).map(|()| sums)
}

fn for_each_record(input: impl Read, mut each: impl FnMut(&ByteRecord) -> Result<(), String>) -> Result<(), String> {
    let (mut reader, mut record) =
        (csv::ReaderBuilder::new().buffer_capacity(1 << 18).from_reader(input), ByteRecord::new());
    while reader.read_byte_record(&mut record).map_err(|error| error.to_string())? {
        each(&record)?;
    }
    Ok(())
}
