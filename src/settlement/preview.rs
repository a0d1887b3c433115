//! Bills for just some files, with no state.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use super::flow::{Notes, OrdinaryLines};
use super::intake::Arrivals;
use super::keep::store_records;
use super::publish::{Closing, Publication, Publisher};
use super::rejects::stage_rejects;
use super::run::{RunInputs, Runner};
use super::{Options, Summary, orders};
use crate::base::calendar::{Month, Period};
use crate::base::error::IoContext;
use crate::base::progress::Observer;
use crate::base::text::counted;
use crate::billing::metering::BillingSnapshot;
use crate::config::Config;
use crate::ingest::{Reject, RejectKind, UsageFile};
use crate::storage::bills::{BillLayout, FLOW_HEADER, StagingArea, Tally};
use crate::storage::durable;
use crate::storage::state::{Run, Store};
use crate::{Error, Result};

const MARKER: &str = ".preview";

/// Where a preview goes.
#[non_exhaustive]
pub enum Preview<'a> {
    /// Only the summary is wanted.
    Nowhere,
    /// The flow lines, under one header.
    Stream(&'a mut dyn Write),
    /// Both bills and the rejects. An earlier preview there is replaced.
    Folder(&'a Path),
}

/// Reads these files, or with none those in the usage folder, and reports what would be rejected.
/// It also checks that the config suits the state. It changes nothing.
pub fn check(config: &Config, files: &[PathBuf], options: &Options, observer: &dyn Observer) -> Result<Summary> {
    let has_history = Store::read(config)?.last_run()?.id > 0;
    preview(config, &listed(files, config)?, options, Purpose::Check { has_history }, observer)
}

/// Bills just these files, or with none those in the usage folder, and touches no state.
///
/// Open periods run to `options.now`. Everything else is billed whether or not it is due.
pub fn rate(
    config: &Config,
    files: &[PathBuf],
    options: &Options,
    to: Preview,
    observer: &dyn Observer,
) -> Result<Summary> {
    rate_files(config, &listed(files, config)?, options, to, observer)
}

pub fn rate_files(
    config: &Config,
    files: &[UsageFile],
    options: &Options,
    to: Preview,
    observer: &dyn Observer,
) -> Result<Summary> {
    preview(config, files, options, Purpose::Rate(to), observer)
}

fn listed(files: &[PathBuf], config: &Config) -> Result<Vec<UsageFile>> {
    if files.is_empty() { UsageFile::all(config) } else { UsageFile::named(files, config) }
}

enum Purpose<'a> {
    Check { has_history: bool },
    Rate(Preview<'a>),
}

/// A run on an empty state. A check stops once it knows the rejects.
fn preview(
    config: &Config,
    files: &[UsageFile],
    options: &Options,
    purpose: Purpose,
    observer: &dyn Observer,
) -> Result<Summary> {
    let (store, last, zone) = (Store::empty()?, Run::default(), config.zone);
    // These files alone say nothing of what an account has paid in.
    let config = &Config { accounts: config.accounts.clone().without_balances(), ..config.clone() };
    let (prices, _) = store.prices(config)?;
    let command = if matches!(purpose, Purpose::Rate(_)) { "rate" } else { "check" }.to_owned();
    let mut summary = Summary { command, now: zone.format(options.now), ..Summary::default() };
    let runner = Runner { config, options, backfill: None, store: &store, observer, is_preview: true };
    let mut inputs = runner.take_in(files, &last, &prices, None, &mut summary)?;

    // To the end of a month, so that every cycle ends.
    let records = inputs.working_set.batches.iter().flat_map(|batch| &batch.records);
    let end = Month::of(records.map(|record| record.period().end).fold(options.now, i64::max), zone).period(zone).end;
    let (settled_through, books_clock, next_file) = (Some(end), Some(options.now), inputs.arrivals.next_file());
    let run = Run { clock: end, settled_through, books_clock, next_file, ..Run::default() };
    runner.carry_round_offs(&mut inputs, [&last, &run], &prices)?;
    let RunInputs { mut arrivals, working_set, amendments, verdicts, selection } = inputs;
    let ([mut before, mut after], batches) =
        (runner.snapshots([&last, &run], &prices, &amendments)?, &working_set.batches);
    let accounts = runner.rate_accounts(&selection, &working_set, [(&last, &mut before), (&run, &mut after)], None)?;

    let (_, mut findings) = store_records(batches, &after, &accounts, Period::new(0, 0), None)?;
    findings.note_accounts(&accounts);
    let mut found = [verdicts.conflicts, findings.into_rejects(&arrivals, &store, &prices.products, zone)?].concat();
    if let Purpose::Check { has_history: true } = purpose {
        leave_to_settle(&mut found, &mut summary);
    }
    runner.note_findings(found, &working_set.affected, 0, &amendments, &mut arrivals, &mut summary)?;
    let Purpose::Rate(to) = purpose else { return Ok(summary) };

    let orders = orders::entries(&store, &accounts, |time| Month::of(time, zone))?;
    let prices = prices.with_rates(orders.iter().map(|entry| entry.line.rate.clone()));
    let [before, after] = [before, after].map(|snapshot| BillingSnapshot { prices: &prices, ..snapshot });
    let stage = match to {
        Preview::Folder(folder) => open_stage(folder, config, observer)?,
        _ => StagingArea::discarding(observer),
    };
    let publisher = Publisher {
        run: 0,
        before: &before,
        after: &after,
        batches,
        affected: &working_set.affected,
        orders: &orders,
        accounts: &accounts,
        due: Period::new(0, end),
        closing: Closing { through: 0, clock: None },
        stage: &stage,
        writer: None,
        lists_changes: false,
    };
    match to {
        Preview::Folder(folder) => write_folder(&publisher, &store, folder, &arrivals, &mut summary),
        Preview::Stream(out) => write_stream(&publisher, out, &mut summary),
        Preview::Nowhere => write_stream(&publisher, &mut std::io::sink(), &mut summary),
    }?;
    summary.add_accounts(&accounts, &orders);
    Ok(summary)
}

/// What these files alone would refuse may be in order, given the records that the state has.
fn leave_to_settle(found: &mut Vec<Reject>, summary: &mut Summary) {
    let doubtful = Vec::from_iter(found.extract_if(.., |reject| reject.kind == RejectKind::Waiting));
    summary.warnings.extend(doubtful.first().map(|first| {
        let rows = counted(doubtful.len() as u64, "row");
        format!("{rows} may depend on stored records, which `settle` and `quote` read and `check` does not. Without them, the first gives: {first}")
    }));
}

fn open_stage<'a>(folder: &Path, config: &Config, observer: &'a dyn Observer) -> Result<StagingArea<'a>> {
    if std::path::absolute(folder).ok() == std::path::absolute(&config.bills_dir).ok() {
        return Err(Error::Request("--out is the folder of the real bills; choose another".into()));
    }
    claim(folder)?;
    StagingArea::open(folder, &format!("{:?}", std::time::SystemTime::now()), observer)
}

fn write_folder(
    publisher: &Publisher,
    store: &Store,
    folder: &Path,
    arrivals: &Arrivals,
    summary: &mut Summary,
) -> Result<()> {
    let (Publication { mut files, notes, .. }, stage) = (publisher.publish(&store.details()?, None)?, publisher.stage);
    let flow = files.iter().filter(|file| file.kind.is_flow()).map(|file| file.tally);
    summary.set_lines(flow.sum(), &publisher.after.prices.currency);
    if !arrivals.rejects.new.is_empty() {
        let rejects = arrivals.rejects.new.iter().map(|(_, reject)| reject);
        files.push(stage_rejects(stage, "rejects/rejects.csv".to_owned(), rejects)?);
        summary.rejects_file = Some(folder.join("rejects/rejects.csv").display().to_string());
    }
    stage.disk.wait()?;
    ["flow", "detail", "rejects"].iter().try_for_each(|earlier| durable::remove_folder(&folder.join(earlier)))?;
    (summary.overlaps, summary.files_published, summary.bills) =
        (notes.overlaps, files.len() as u64, Some(folder.display().to_string()));
    StagingArea::publish(folder, &files, stage.observer)
}

/// Each month's hours, and then its orders.
fn write_stream(publisher: &Publisher, out: &mut dyn Write, summary: &mut Summary) -> Result<()> {
    let Publisher { after: snapshot, batches, orders, due, .. } = *publisher;
    let (mut tally, mut notes, mut written) = (Tally::default(), Notes::default(), Ok(()));
    let mut write = |bytes: &[u8]| {
        if written.is_ok() {
            written = out.write_all(bytes);
        }
    };
    write(FLOW_HEADER.as_bytes());
    for month in Month::all_in(Publisher::extent(batches).hull(snapshot.overridden()).within(due), snapshot.zone) {
        let (window, layout, mut text) =
            (month.period(snapshot.zone), BillLayout::new(snapshot.prices, month), Vec::new());
        if let Some(lines) = OrdinaryLines::rate(snapshot, batches, month, |_| window, &mut notes)? {
            tally += lines.busy_hours().into_iter().map(|hour| lines.write_hour(hour, &mut text, &mut write)).sum();
        }
        for entry in orders.iter().filter(|entry| entry.billing_month == month) {
            tally.add(layout.order_line(&entry.line, entry.charge, snapshot.zone, &mut text)?);
        }
        write(&text);
    }
    summary.set_lines(tally, &snapshot.prices.currency);
    summary.overlaps = notes.overlaps;
    written.doing("write", Path::new("the flow lines"))
}

/// Only a folder that holds no bills, or an earlier preview's, may be written to.
fn claim(folder: &Path) -> Result<()> {
    if !folder.join(MARKER).exists()
        && ["flow", "detail", "rejects", ".staging"].iter().any(|name| folder.join(name).exists())
    {
        return Err(Error::Request(format!(
            "{} holds bills that are not a preview; choose another folder for --out",
            folder.display()
        )));
    }
    fs::create_dir_all(folder).and_then(|()| fs::write(folder.join(MARKER), "")).doing("write in", folder)
}
