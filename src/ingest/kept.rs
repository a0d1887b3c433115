//! Rows that were kept as text, read without their file.

use std::sync::Arc;

use super::header::{Dialect, Plan};
use super::rows::{RowIdentity, RowReader};
use super::scan::Scanner;
use super::split::{Split, Splitter, padded};
use super::{Context, Intake};

/// Reads rejected rows of an earlier reading again. `None` if today's config cannot read their header.
pub fn read_rows(context: &Context, name: &Arc<str>, dialect: &Dialect, rows: &[(u64, &[u8])]) -> Option<Intake> {
    let origin = context.origin(name);
    let plan = Plan::new(&dialect.header, origin.source).ok()?;
    let scanned = Scanner { context, origin: &origin, dialect, plan: &plan }.scan_rows(rows.iter().copied());
    let mut intake = Intake::new(context, &origin);
    (!scanned.lost_rejects).then(|| intake.accept(scanned, dialect.clone(), context))?;
    Some(intake)
}

/// The account, resource and time of a row that was rejected, as far as they can be read.
pub fn identify(context: &Context, name: &Arc<str>, dialect: &Dialect, text: &[u8]) -> RowIdentity {
    let (origin, padded, mut splitter) = (context.origin(name), padded(text), Splitter::new(dialect.delimiter));
    match (Plan::new(&dialect.header, origin.source), splitter.split(&padded, true)) {
        (Ok(plan), Split::Row { .. }) => {
            RowReader::new(context, &origin, dialect, &plan).identify(&splitter.row(&padded))
        }
        _ => RowIdentity::default(),
    }
}
