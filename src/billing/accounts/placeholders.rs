//! Stand-ins for resources that have a line to come and no record at hand. A span takes its texts from a record.

use crate::base::calendar::Timestamp;
use crate::billing::usage::{Batch, FileId, Kind, Record, Resource, group};

/// The `resource` is empty for the account itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Placeholder<'a> {
    pub account: &'a str,
    pub resource: &'a str,
    pub name: &'a str,
}

/// Adds a record at `time` for each of `wanted` that the grouped `batches` lack.
pub fn add_placeholders(
    batches: &mut Vec<Batch>,
    mut wanted: Vec<Placeholder>,
    time: Timestamp,
    first_new_file: FileId,
) {
    wanted.sort_unstable();
    wanted.dedup();
    let mut added = Batch::default();
    // Each has a line of its own, or those with different names would pass for repeats.
    for (line, Placeholder { account, resource, name }) in (0..).zip(wanted) {
        let key = added.add_text(&[account, resource]);
        let has_name =
            |found: Resource| found.records.iter().any(|record| found.batch.label(record.label).name == name);
        if !find_resource(batches, added.text(key)).is_some_and(has_name) {
            let label = added.add_text(&[name]);
            added.records.push(Record { key, label, line, ..Record::new(Kind::Placeholder, time) });
        }
    }
    if !added.records.is_empty() {
        batches.push(added);
        *batches = group(std::mem::take(batches), first_new_file);
    }
}

fn find_resource<'a>(batches: &'a [Batch], key: &str) -> Option<Resource<'a>> {
    let ends_before = |batch: &&Batch| batch.records.last().is_none_or(|last| batch.text(last.key) < key);
    let batch = batches.iter().find(|batch| !ends_before(batch))?;
    let first = batch.records.partition_point(|record| batch.text(record.key) < key);
    Resource { batch, records: &batch.records[first..] }.resources().next().filter(|resource| resource.key() == key)
}
