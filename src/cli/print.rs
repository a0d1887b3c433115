//! Results on standard output, everything else on standard error.

use std::io::{self, Write};
use std::path::Path;

use serde::Serialize;
use unicode_width::UnicodeWidthStr;

use super::{Ending, Session};
use crate::Result;
use crate::base::error::IoContext;
use crate::base::text::{counted, printable};
use crate::settlement::{Reject, Summary, Totals};

const SHOWN_REJECTS: usize = 10;

pub fn note(text: &str) {
    // There is nowhere left to report a failure to.
    let _ = writeln!(io::stderr(), "{text}");
}

/// Prints `value` as JSON, or the lines that `text` gives.
pub fn result(json: bool, value: &impl Serialize, text: impl FnOnce() -> Vec<String>) -> Result<()> {
    let lines = || text().iter().map(|line| printable(line.chars())).collect::<Vec<_>>().join("\n");
    let text = if json { serde_json::to_string_pretty(value).map_err(io::Error::other) } else { Ok(lines()) };
    match text.and_then(|text| writeln!(io::stdout(), "{text}")) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        written => written.doing("write to", Path::new("standard output")),
    }
}

pub fn row(cells: &[&str]) -> Vec<String> {
    cells.iter().map(|&cell| cell.to_owned()).collect()
}

/// Lists at most `most` items, and counts the rest.
pub fn first_of(items: &[String], most: usize) -> String {
    if items.len() <= most {
        return items.join(", ");
    }
    format!("{} and {} more", items[..most].join(", "), items.len() - most)
}

/// Rows in columns. The first `texts` of them are set to the left, and the rest, which are numbers, to the right.
pub fn table(rows: &[Vec<String>], texts: usize) -> Vec<String> {
    let columns = 0..rows.first().map_or(0, Vec::len);
    let widths = Vec::from_iter(columns.map(|column| rows.iter().map(|row| row[column].width()).max().unwrap_or(0)));
    let line = |row: &Vec<String>| {
        let cells = row.iter().zip(&widths).enumerate().map(|(column, (cell, width))| {
            let padding = " ".repeat(width - cell.width());
            if column < texts { format!("{cell}{padding}") } else { format!("{padding}{cell}") }
        });
        Vec::from_iter(cells).join("  ").trim_end().to_owned()
    };
    rows.iter().map(line).collect()
}

pub fn totals(totals: &Totals, currency: &str) -> String {
    let Totals { list_price, discount, round_off, payable } = totals;
    format!("list price {list_price}, discount {discount}, round-off {round_off}, payable {payable} {currency}")
}

pub fn warning(text: &str) {
    note(&format!("warning: {}", printable(text.chars())));
}

pub fn warnings(warnings: &[String]) {
    for text in warnings {
        warning(text);
    }
}

/// `first` are the first of `count`.
pub fn rejects(first: &[Reject], count: u64) {
    for reject in first.iter().take(SHOWN_REJECTS) {
        note(&format!("rejected: {reject}"));
    }
    if count > SHOWN_REJECTS as u64 {
        note(&format!("rejected: and {} more", count - SHOWN_REJECTS as u64));
    }
}

/// The warnings, and the first of the rejects.
pub fn problems(summary: &Summary) {
    warnings(&summary.warnings);
    rejects(&summary.rejects, summary.counts.rejected);
}

pub fn rows_line(summary: &Summary) -> String {
    let counts = summary.counts;
    let mut line = format!(
        "Rows:    {} from {}: {}, {}, {} rejected",
        counts.rows,
        counted(summary.files_read, "file"),
        counted(counts.records, "new record"),
        counted(counts.duplicates, "duplicate"),
        counts.rejected
    );
    for (count, what) in [
        (counts.skipped, "skipped"),
        (summary.recovered, "recovered from the rejects"),
        (summary.outside_window, "left out beyond the window"),
    ] {
        if count > 0 {
            line += &format!(", {count} {what}");
        }
    }
    line
}

fn flow_lines_line(summary: &Summary) -> String {
    let mut line = format!("Lines:   {}", summary.lines);
    if summary.corrections > 0 {
        line += &format!(", with {}", counted(summary.corrections, "correction"));
    }
    if summary.order_lines > 0 {
        line += &format!("; {} for orders", summary.order_lines);
    }
    if summary.overlaps > 0 {
        line += &format!("; {} between configurations", counted(summary.overlaps, "overlap"));
    }
    line
}

pub fn summary_lines(summary: &Summary) -> Vec<String> {
    let mut lines = Vec::new();
    match &summary.settled_through {
        Some(through) => lines.push(format!("Settled: {}, through {through}", counted(summary.hours_settled, "hour"))),
        None if summary.command == "rate" => {}
        None => lines.push("Settled: 0 hours, since no usage is due yet".to_owned()),
    }
    lines.push(rows_line(summary));
    lines.push(flow_lines_line(summary));
    lines.push(format!("Totals:  {}", totals(&summary.totals, &summary.currency)));
    if summary.uncharged_seconds + summary.uncharged_volume_records > 0 {
        lines.push(format!(
            "Stopped: {} and {} of frozen or released resources, not charged",
            counted(summary.uncharged_seconds, "second"),
            counted(summary.uncharged_volume_records, "volume record")
        ));
    }
    if let Some(bills) = &summary.bills {
        let resumed = if summary.files_resumed > 0 {
            format!(", {} of them kept from an interrupted run", summary.files_resumed)
        } else {
            String::new()
        };
        lines.push(format!("Bills:   {} published in {bills}{resumed}", counted(summary.files_published, "file")));
    }
    if let Some(file) = &summary.rejects_file {
        lines.push(format!("Rejects: {file}"));
    }
    if summary.outstanding_rejects > summary.counts.rejected {
        lines
            .push(format!("Rejects: {} outstanding in all; `hourbill status` lists them", summary.outstanding_rejects));
    }
    lines
}

/// Ends a run with its problems, then `preface`, then its summary.
pub fn run(session: &Session, summary: &Summary, preface: Vec<String>) -> Result<Ending> {
    session.progress.clear();
    problems(summary);
    if summary.run.is_some() && session.options.now > chrono::Utc::now().timestamp() + 60 {
        note("warning: --now is in the future, so hours that have not happened may have been settled");
    }
    result(session.json, summary, || [preface, summary_lines(summary)].concat())?;
    Ok(Ending::unless(summary.counts.rejected > 0))
}
