//! Columns to Parquet bytes and back.

use std::io::Cursor;

use polars::prelude::{DataFrame, DataType, ParallelStrategy, ParquetReader, PolarsResult, SerReader};
use polars_arrow::array::{Array, BinaryArray, MutableUtf8ValuesArray, PrimitiveArray, Utf8Array};
use polars_arrow::datatypes::{ArrowDataType, ArrowSchema, Field};
use polars_arrow::record_batch::RecordBatchT;
use polars_parquet::write::{
    CompressionOptions, Encoding, FileWriter, StatisticsOptions, Version, WriteOptions, row_group_iter,
};

/// Written below polars' data frames, whose search for dictionaries takes longer than the writing.
#[derive(Default)]
pub struct TableWriter {
    fields: Vec<Field>,
    arrays: Vec<Box<dyn Array>>,
    encodings: Vec<Vec<Encoding>>,
}

impl TableWriter {
    fn add(mut self, name: &str, array: Box<dyn Array>, encoding: Encoding) -> Self {
        self.fields.push(Field::new(name.into(), array.dtype().clone(), false));
        self.arrays.push(array);
        self.encodings.push(vec![encoding]);
        self
    }

    pub fn integers(self, name: &str, values: impl Iterator<Item = i64>) -> Self {
        self.add(name, PrimitiveArray::from_vec(values.collect()).boxed(), Encoding::DeltaBinaryPacked)
    }

    pub fn decimals(self, name: &str, places: u32, units: impl Iterator<Item = i128>) -> Self {
        let units: Vec<i128> = units.collect();
        // Parquet keeps up to 9 digits in 4 bytes, and up to 18 in 8.
        let bits = units.iter().fold(0, |bits, units| bits | units.unsigned_abs());
        let digits = [9, 18].into_iter().find(|&digits| digits >= places && bits < 10_u128.pow(digits)).unwrap_or(38);
        self.add(
            name,
            PrimitiveArray::from_vec(units).to(ArrowDataType::Decimal(digits as usize, places as usize)).boxed(),
            Encoding::Plain,
        )
    }

    pub fn texts<'a>(self, name: &str, values: impl ExactSizeIterator<Item = &'a str>) -> Self {
        let mut array = MutableUtf8ValuesArray::<i64>::with_capacities(values.len(), values.len() * 40);
        values.for_each(|value| array.push(value));
        self.add(name, Into::<Utf8Array<i64>>::into(array).boxed(), Encoding::Plain)
    }

    pub fn binaries<'a>(self, name: &str, values: impl Iterator<Item = &'a [u8]>) -> Self {
        self.add(name, BinaryArray::<i64>::from_iter_values(values).boxed(), Encoding::Plain)
    }

    pub fn finish(self) -> PolarsResult<Vec<u8>> {
        let options = WriteOptions {
            statistics: StatisticsOptions::empty(),
            version: Version::V1,
            compression: CompressionOptions::Lz4Raw,
            data_page_size: None,
        };
        let (rows, schema) = (self.arrays.first().map_or(0, |array| array.len()), ArrowSchema::from_iter(self.fields));
        let mut writer = FileWriter::try_new(Vec::with_capacity(rows * 100), schema.clone(), options)?;
        let types = writer.parquet_schema().fields().to_vec();
        let batch = RecordBatchT::try_new(rows, schema.into(), self.arrays)?;
        writer.write(rows as u64, row_group_iter(batch, self.encodings.into(), types, options))?;
        writer.end(None)?;
        Ok(writer.into_inner())
    }
}

fn picked<T: Copy>(values: Vec<T>, rows: &[usize]) -> impl ExactSizeIterator<Item = T> {
    rows.iter().map(move |&row| values[row])
}

pub struct Table(DataFrame);

impl Table {
    pub fn read(bytes: Vec<u8>) -> PolarsResult<Self> {
        ParquetReader::new(Cursor::new(bytes)).read_parallel(ParallelStrategy::None).finish().map(Self)
    }

    /// A file of the rows whose text in one column is wanted, if there are any.
    pub fn rows_where(&self, name: &str, is_wanted: impl Fn(&str) -> bool) -> PolarsResult<Option<Vec<u8>>> {
        let texts = self.texts(name)?;
        let rows = Vec::from_iter((0..texts.len()).filter(|&row| is_wanted(texts[row])));
        if rows.is_empty() {
            return Ok(None);
        }
        let mut share = TableWriter::default();
        for column in self.0.columns() {
            let name = column.name();
            share = match *column.dtype() {
                DataType::String => share.texts(name, picked(self.texts(name)?, &rows)),
                DataType::Binary => share.binaries(name, picked(self.binaries(name)?, &rows)),
                DataType::Decimal(_, places) => {
                    share.decimals(name, places as u32, picked(self.decimals(name)?, &rows))
                }
                _ => share.integers(name, picked(self.integers(name)?, &rows)),
            };
        }
        share.finish().map(Some)
    }

    pub fn has(&self, name: &str) -> bool {
        self.0.column(name).is_ok()
    }

    pub fn rows(&self) -> usize {
        self.0.height()
    }

    pub fn integers(&self, name: &str) -> PolarsResult<Vec<i64>> {
        Ok(self.0.column(name)?.i64()?.downcast_iter().flat_map(|array| array.values_iter().copied()).collect())
    }

    pub fn decimals(&self, name: &str) -> PolarsResult<Vec<i128>> {
        Ok(self
            .0
            .column(name)?
            .decimal()?
            .physical()
            .downcast_iter()
            .flat_map(|array| array.values_iter().copied())
            .collect())
    }

    pub fn binaries(&self, name: &str) -> PolarsResult<Vec<&[u8]>> {
        Ok(self.0.column(name)?.binary()?.downcast_iter().flat_map(|array| array.values_iter()).collect())
    }

    pub fn texts(&self, name: &str) -> PolarsResult<Vec<&str>> {
        Ok(self.0.column(name)?.str()?.downcast_iter().flat_map(|array| array.values_iter()).collect())
    }
}
