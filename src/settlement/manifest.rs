//! The record that each run leaves of what it read and wrote.

use serde_json::json;

use super::Summary;
use crate::storage::state::{Commit, FORMAT};

/// The summary as the state keeps it, and the manifest.
pub fn describe(summary: &Summary, commit: &Commit) -> [String; 2] {
    let short = Summary { rejects: Vec::new(), warnings: Vec::new(), changes: None, ..summary.clone() };
    let inputs = commit.intakes.iter().map(|intake| {
        let reading = &intake.reading;
        json!({"file": &*intake.name, "bytes": reading.bytes, "checksum": reading.checksum, "counts": reading.counts})
    });
    let outputs = commit.files.iter().map(|file| {
        let totals = super::Totals::new(file.tally.amounts, &commit.prices.currency);
        json!({"file": file.path, "bytes": file.bytes, "checksum": file.checksum, "lines": file.tally.lines, "totals": totals})
    });
    let manifest = json!({
        "run": commit.run.id,
        "version": env!("CARGO_PKG_VERSION"),
        "state_format": FORMAT,
        "config_checksum": commit.run.config,
        "summary": summary,
        "inputs": Vec::from_iter(inputs),
        "outputs": Vec::from_iter(outputs),
        "state": Vec::from_iter(commit.parts.iter().map(|part| json!({"file": part.path, "checksum": part.checksum}))),
    });
    [json!(short).to_string(), format!("{manifest:#}\n")]
}
