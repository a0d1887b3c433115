//! Parquet, a slice of rows at a time.
//!
//! It is read below polars' data frames and by Parquet's own types, so that a writer's extras,
//! such as categories, need no more of polars to be built.

use std::fs::File;
use std::io::Cursor;

use chrono::DateTime;
use polars::prelude::{PolarsResult, polars_err};
use polars_arrow::array::{Array, BinaryViewArray, FixedSizeBinaryArray, PrimitiveArray, Utf8ViewArray, get_display};
use polars_arrow::datatypes::{ArrowDataType, Field, TimeUnit};
use polars_arrow::types::NativeType;
use polars_parquet::read::schema::parquet_to_arrow_schema;
use polars_parquet::read::{
    BasicDecompressor, Filter, PageReader, PhysicalType, RowGroupMetadata, column_iter_to_arrays, infer_schema,
    read_metadata,
};

use super::{TableText, damaged};
use crate::config::Source;
use crate::ingest::blocks::read_range;
use crate::ingest::header::MAX_COLUMNS;
use crate::ingest::names::is_wanted;
use crate::ingest::normalise::{Refused, refuse, too_large};

const ROWS_PER_SLICE: usize = 1 << 17;
const MAX_PAGE_BYTES: usize = 256 << 20;

/// Adds a header line. Columns that nothing reads are not decoded, and come out empty.
pub fn convert(mut file: &File, source: &Source, table: &mut TableText) -> Refused<()> {
    let size = file.metadata().map_err(Err)?.len();
    let metadata = read_metadata(&mut file).or_else(|error| damaged("Parquet", error))?;
    let fields = Vec::from_iter(parquet_to_arrow_schema(metadata.schema().fields()).into_iter_values());
    if fields.len() > MAX_COLUMNS {
        return refuse(format!("it has {} columns; the limit is {MAX_COLUMNS}", fields.len()));
    }
    let chunks = || metadata.row_groups.iter().flat_map(RowGroupMetadata::parquet_columns);
    let rows = metadata.row_groups.iter().map(|group| group.num_rows() as u64);
    if chunks().any(|chunk| chunk.byte_range().end > size) {
        return damaged("Parquet", "a column lies outside the file");
    } else if chunks().map(|chunk| chunk.uncompressed_size() as u64).chain(rows).fold(0, u64::saturating_add)
        > table.limit_bytes
    {
        return too_large(table.limit_bytes);
    }
    // Parquet has no type for a duration, and only the writer's own schema tells one from a count.
    let written = infer_schema(&metadata).or_else(|error| damaged("Parquet", error))?;
    fields.iter().for_each(|field| table.text(field.name.as_bytes()));
    table.end_row()?;

    for group in &metadata.row_groups {
        for first in (0..group.num_rows()).step_by(ROWS_PER_SLICE) {
            let rows = first..group.num_rows().min(first + ROWS_PER_SLICE);
            let read = |field: &Field| match is_wanted(&field.name, source) {
                true => read_slice(file, group, field, rows.clone()),
                false => Ok(polars_arrow::array::new_null_array(ArrowDataType::Boolean, rows.len())),
            };
            let arrays =
                fields.iter().map(read).collect::<PolarsResult<Vec<_>>>().or_else(|error| {
                    refuse(format!("a column is damaged, or of a type that cannot be read: {error}"))
                })?;
            let writers = arrays.iter().zip(&fields).map(|(array, field)| {
                if let Some(&ArrowDataType::Duration(unit)) = written.get(&field.name).map(Field::dtype)
                    && let Some(write) = values(&**array, move |ticks: i64, table| {
                        write_decimal(ticks.into(), 9 - per_second(unit).1.ilog10() as usize, table)
                    })
                {
                    return write;
                }
                let mut chunks = group.columns_under_root_iter(&field.name).into_iter().flatten();
                // Spark's old timestamps say nothing of their zone, and are in UTC.
                cell_writer(
                    &**array,
                    source.zone.is_none() && chunks.any(|chunk| chunk.physical_type() == PhysicalType::Int96),
                )
            });
            let writers = Vec::from_iter(writers);
            for row in 0..rows.len() {
                for (array, write) in arrays.iter().zip(&writers) {
                    if array.is_null(row) { table.text(b"") } else { write(row, table) }
                }
                table.end_row()?;
            }
        }
    }
    Ok(())
}

fn read_slice(
    file: &File,
    group: &RowGroupMetadata,
    field: &Field,
    rows: std::ops::Range<usize>,
) -> PolarsResult<Box<dyn Array>> {
    let (mut pages, mut types) = (Vec::new(), Vec::new());
    for chunk in group.columns_under_root_iter(&field.name).into_iter().flatten() {
        let bytes = Cursor::new(read_range(file, chunk.byte_range())?.into());
        pages.push(BasicDecompressor::new(PageReader::new(bytes, chunk, Vec::new(), MAX_PAGE_BYTES), Vec::new()));
        types.push(&chunk.descriptor().descriptor.primitive_type);
    }
    let (arrays, _) = column_iter_to_arrays(pages, types, field.clone(), Some(Filter::Range(rows.clone())))?;
    let array = polars_arrow::compute::concatenate::concatenate_unchecked(&arrays)?;
    (array.len() == rows.len()).then_some(array).ok_or_else(|| polars_err!(ComputeError: "a column is too short"))
}

type CellWriter<'a> = Box<dyn Fn(usize, &mut TableText) + 'a>;

fn values<'a, T: NativeType>(array: &'a dyn Array, write: impl Fn(T, &mut TableText) + 'a) -> Option<CellWriter<'a>> {
    let array = array.as_any().downcast_ref::<PrimitiveArray<T>>()?;
    Some(Box::new(move |row, table| write(array.value(row), table)))
}

fn write_float(value: impl ToString + Into<f64> + Copy, table: &mut TableText) {
    match value.into() {
        // It is how pandas says that a value is missing.
        value if value.is_nan() => table.text(b""),
        // It has lost its last digits, and is written so that this shows in an id.
        value if value >= 1e16 => table.number(&format!("{value:E}").replace('E', "E+")),
        _ => table.number(&value.to_string()),
    }
}

fn write_decimal(units: i128, places: usize, table: &mut TableText) {
    let digits = format!("{:0width$}", units.unsigned_abs(), width = places + 1);
    let (whole, fraction) = digits.split_at(digits.len() - places);
    let (sign, fraction) = (if units < 0 { "-" } else { "" }, fraction.trim_end_matches('0'));
    table.number(&format!("{sign}{whole}{}{fraction}", if fraction.is_empty() { "" } else { "." }));
}

fn per_second(unit: TimeUnit) -> (i64, u32) {
    let places = match unit {
        TimeUnit::Second => 0,
        TimeUnit::Millisecond => 3,
        TimeUnit::Microsecond => 6,
        TimeUnit::Nanosecond => 9,
    };
    (10_i64.pow(places), 10_u32.pow(9 - places))
}

fn cell_writer(array: &dyn Array, is_utc: bool) -> CellWriter<'_> {
    let any = array.as_any();
    let special = match *array.dtype() {
        ArrowDataType::Utf8View => any
            .downcast_ref::<Utf8ViewArray>()
            .map(|array| Box::new(|row, table: &mut TableText| table.text(array.value(row).as_bytes())) as CellWriter),
        ArrowDataType::BinaryView => any
            .downcast_ref::<BinaryViewArray>()
            .map(|array| Box::new(|row, table: &mut TableText| table.text(array.value(row))) as CellWriter),
        ArrowDataType::FixedSizeBinary(_) => any.downcast_ref::<FixedSizeBinaryArray>().map(|array| {
            Box::new(|row, table: &mut TableText| table.text(fixed_bytes(array.value(row)).as_bytes())) as CellWriter
        }),
        ArrowDataType::Float32 => values::<f32>(array, write_float),
        ArrowDataType::Float64 => values::<f64>(array, write_float),
        ArrowDataType::Decimal(_, places) => {
            values(array, move |units, table| write_decimal(units, places.min(76), table))
        }
        ArrowDataType::Timestamp(unit, ref zone) => {
            let ((ticks, nanoseconds), suffix) = (per_second(unit), if is_utc || zone.is_some() { "Z" } else { "" });
            values(array, move |value: i64, table| {
                let time =
                    DateTime::from_timestamp(value.div_euclid(ticks), value.rem_euclid(ticks) as u32 * nanoseconds);
                table.text(format!("{}{suffix}", time.unwrap_or_default().naive_utc()).as_bytes());
            })
        }
        _ => None,
    };
    special.unwrap_or_else(|| {
        let display = get_display::<String>(array, "");
        Box::new(move |row, table| {
            let mut text = String::new();
            let _ = display(&mut text, row);
            table.text(text.as_bytes());
        })
    })
}

/// A UUID if it is as long as one. Anything else is marked as hex, so that it cannot pass for a number.
fn fixed_bytes(bytes: &[u8]) -> String {
    let mut text = hex::encode(bytes);
    if bytes.len() != 16 {
        return format!("0x{text}");
    }
    [20, 16, 12, 8].into_iter().for_each(|at| text.insert(at, '-'));
    text
}
