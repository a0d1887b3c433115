//! Records as the columns of a Parquet file, and back.

use polars::prelude::{PolarsResult, polars_bail};

use super::table::{Table, TableWriter};
use crate::base::money::Quantity;
use crate::billing::usage::{Batch, FileId, Kind, PackedDetails, Products, Record};

/// The `kind` column holds the sample period above the kind's number.
const KIND_BITS: u32 = 8;
/// Packed samples have a number of their own, so that a version that cannot read them says so.
const PACKED_SAMPLES: u8 = 16;
const NO_QUANTITY: i128 = -1;

/// The table of these records, which belong to `batch`.
pub(super) fn table_of(batch: &Batch, records: &[&Record], products: &Products) -> TableWriter {
    let each = || records.iter();
    let quantity = |record: &&Record| if record.has_quantity { record.quantity.units() as i128 } else { NO_QUANTITY };
    let kind = |record: &&Record| {
        let number = if record.is_packed() { PACKED_SAMPLES } else { record.kind.stored_number() };
        i64::from(number) | i64::from(record.sample_seconds) << KIND_BITS
    };
    let table = TableWriter::default()
        .texts("key", each().map(|record| batch.text(record.key)))
        .texts("product", each().map(|record| products.name(record.product)))
        .texts("label", each().map(|record| batch.text(record.label)))
        .decimals("quantity", Quantity::PLACES, each().map(quantity))
        .integers("start", each().map(|record| record.start))
        .integers("end", each().map(|record| record.end))
        .integers("kind", each().map(kind))
        .integers("file", each().map(|record| record.file.0.into()))
        .integers("line", each().map(|record| record.line as i64))
        .integers("mark", each().map(|record| record.packed_details.to_stored() as i64));
    if each().any(|record| record.is_packed()) {
        table.binaries("readings", each().map(|record| batch.pack_bytes(record)))
    } else {
        table
    }
}

/// The records of a table that `keep`, which is given each one's key, wants.
pub(super) fn records_of(
    table: &Table,
    products: &Products,
    keep: &(impl Fn(&str, &Record) -> bool + Sync),
) -> PolarsResult<Batch> {
    let keys = table.texts("key")?;
    let product_names = table.texts("product")?;
    let labels = table.texts("label")?;
    let quantities = table.decimals("quantity")?;
    let starts = table.integers("start")?;
    let ends = table.integers("end")?;
    let kinds = table.integers("kind")?;
    let files = table.integers("file")?;
    let lines = table.integers("line")?;
    let details = table.integers("mark")?;
    let packs = if table.has("readings") { table.binaries("readings")? } else { Vec::new() };
    let mut batch = Batch::default();
    for row in 0..table.rows() {
        let is_packed = kinds[row] as u8 == PACKED_SAMPLES;
        let kind = if is_packed { Some(Kind::Samples) } else { Kind::from_stored_number(kinds[row] as u8) };
        let Some(kind) = kind else {
            polars_bail!(ComputeError: "unknown kind or product");
        };
        let product = products.id(product_names[row]);
        if product.is_none() && !product_names[row].is_empty() {
            polars_bail!(ComputeError: "unknown kind or product");
        }
        let mut record = Record {
            end: ends[row],
            quantity: u128::try_from(quantities[row]).ok().and_then(Quantity::from_units).unwrap_or_default(),
            has_quantity: quantities[row] != NO_QUANTITY,
            line: lines[row] as u64,
            packed_details: PackedDetails::from_stored(details[row] as u64),
            file: FileId(files[row] as u32),
            product,
            sample_seconds: (kinds[row] >> KIND_BITS) as u16,
            ..Record::new(kind, starts[row])
        };
        if keep(keys[row], &record) {
            record.key = batch.add_text(&[keys[row]]);
            record.label = batch.add_text(&[labels[row]]);
            if is_packed {
                let Some(bytes) = packs.get(row).filter(|bytes| !bytes.is_empty()) else {
                    polars_bail!(ComputeError: "a record of readings has none");
                };
                record.pack = Some(batch.add_pack(bytes));
            }
            batch.records.push(record);
        }
    }
    Ok(batch)
}
