//! Parquet, with decimals and times in UTC, a row group at a time.

use chrono::NaiveDate;
use polars::prelude::{PolarsError, PolarsResult, polars_err};
use polars_arrow::array::{Array, MutableBinaryViewArray, PrimitiveArray};
use polars_arrow::datatypes::{ArrowDataType, ArrowSchema, Field, TimeUnit};
use polars_arrow::record_batch::RecordBatchT;
use polars_parquet::write::{
    CompressionOptions, Encoding, FileWriter, StatisticsOptions, Version, WriteOptions, row_group_iter,
};

use super::{Column, Kind, Out, Sheet};
use crate::base::calendar::parse_plain_time;
use crate::{Error, Result};

const ROWS_PER_GROUP: usize = 1 << 17;
const DIGITS: usize = 38;
const NUMBER_PLACES: usize = 18;

pub struct ParquetSheet<'a> {
    writer: FileWriter<&'a mut (dyn std::io::Write + Send)>,
    schema: ArrowSchema,
    values: Vec<Values>,
    rows: usize,
}

/// A column's cells in the row group that is being filled. It uses one of the two lists.
#[derive(Default)]
struct Values {
    texts: MutableBinaryViewArray<str>,
    numbers: Vec<Option<i128>>,
}

impl Values {
    fn into_array(self, dtype: ArrowDataType) -> Box<dyn Array> {
        let numbers = self.numbers.into_iter();
        match dtype {
            ArrowDataType::Utf8View => self.texts.freeze().boxed(),
            ArrowDataType::Decimal(..) => PrimitiveArray::<i128>::from_iter(numbers).to(dtype).boxed(),
            ArrowDataType::Date32 => {
                PrimitiveArray::<i32>::from_iter(numbers.map(|cell| cell.map(|days| days as i32))).to(dtype).boxed()
            }
            _ => PrimitiveArray::<i64>::from_iter(numbers.map(|cell| cell.map(|value| value as i64))).to(dtype).boxed(),
        }
    }
}

fn failed(error: PolarsError) -> Error {
    Error::Refused(format!("cannot write the Parquet file: {error}"))
}

fn options() -> WriteOptions {
    WriteOptions {
        statistics: StatisticsOptions::default(),
        version: Version::V1,
        compression: CompressionOptions::Snappy,
        data_page_size: None,
    }
}

/// `None` if it does not fit exactly.
fn number(cell: &str, dtype: &ArrowDataType) -> Option<i128> {
    match *dtype {
        ArrowDataType::Decimal(_, places) => {
            let (whole, fraction) = cell.split_once('.').unwrap_or((cell, ""));
            let scaled =
                |digits: &str, places: usize| digits.parse::<i128>().ok()?.checked_mul(10_i128.pow(places as u32));
            let part = if fraction.is_empty() { 0 } else { scaled(fraction, places.checked_sub(fraction.len())?)? };
            let units = scaled(whole, places)?.checked_add(if cell.starts_with('-') { -part } else { part });
            units.filter(|units| units.unsigned_abs() < 10_u128.pow(DIGITS as u32))
        }
        ArrowDataType::Timestamp(..) => {
            parse_plain_time(cell.as_bytes()).and_then(|(clock, offset)| Some(i128::from(clock - offset?) * 1000))
        }
        ArrowDataType::Date32 => Some((cell.parse::<NaiveDate>().ok()? - NaiveDate::default()).num_days().into()),
        _ => cell.parse().ok(),
    }
}

impl<'a> ParquetSheet<'a> {
    pub fn new(out: &'a mut Out, columns: &[Column]) -> Result<Self> {
        let field = |column: &Column| {
            let dtype = match column.kind {
                Kind::Text => ArrowDataType::Utf8View,
                Kind::Integer => ArrowDataType::Int64,
                Kind::Amount(places) => ArrowDataType::Decimal(DIGITS, places as usize),
                Kind::Number => ArrowDataType::Decimal(DIGITS, NUMBER_PLACES),
                Kind::Time => ArrowDataType::Timestamp(TimeUnit::Millisecond, Some("UTC".into())),
                Kind::Day => ArrowDataType::Date32,
            };
            Field::new(column.name.into(), dtype, true)
        };
        let schema = ArrowSchema::from_iter(columns.iter().map(field));
        let writer = FileWriter::try_new(&mut out.writer as _, schema.clone(), options()).map_err(failed)?;
        Ok(Self { writer, schema, values: columns.iter().map(|_| Default::default()).collect(), rows: 0 })
    }

    fn write_group(&mut self) -> PolarsResult<()> {
        let mut arrays = Vec::new();
        for (field, values) in self.schema.iter_values().zip(&mut self.values) {
            arrays.push(std::mem::take(values).into_array(field.dtype.clone()));
        }
        let rows = std::mem::take(&mut self.rows);
        let encodings = vec![vec![Encoding::Plain]; arrays.len()];
        let batch = RecordBatchT::try_new(rows, self.schema.clone().into(), arrays)?;
        let types = self.writer.parquet_schema().fields().to_vec();
        self.writer.write(rows as u64, row_group_iter(batch, encodings.into(), types, options()))
    }

    pub fn finish(mut self) -> Result<()> {
        if self.rows > 0 {
            self.write_group().map_err(failed)?;
        }
        self.writer.end(None).map(drop).map_err(failed)
    }
}

impl Sheet for ParquetSheet<'_> {
    fn row(&mut self, cells: &[&str]) -> Result<()> {
        for ((field, Values { texts, numbers }), &cell) in self.schema.iter_values().zip(&mut self.values).zip(cells) {
            let too_long =
                || failed(polars_err!(ComputeError: "the {} {cell} has more digits than its column", field.name));
            match field.dtype {
                ArrowDataType::Utf8View => texts.push_value(cell),
                _ if cell.is_empty() => numbers.push(None),
                _ => numbers.push(Some(number(cell, &field.dtype).ok_or_else(too_long)?)),
            }
        }
        self.rows += 1;
        if self.rows == ROWS_PER_GROUP { self.write_group().map_err(failed) } else { Ok(()) }
    }
}
