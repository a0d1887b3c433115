//! Bills for just some files, with no state.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use super::flow::OrdinaryLines;
use super::intake::Arrivals;
use super::keep::store_open_records;
use super::plan::Runs;
use super::publish::{Closing, Publication, Publisher};
use super::rejects::stage_rejects;
use super::run::{RunInputs, Runner};
use super::{Options, Summary, orders};
use crate::base::calendar::{Month, Period};
use crate::base::error::IoContext;
use crate::base::progress::Observer;
use crate::base::text::counted;
use crate::billing::prices::Prices;
use crate::billing::rating::Remarks;
use crate::config::Config;
use crate::ingest::{Reject, RejectKind, UsageFile};
use crate::storage::bills::{BillLayout, FLOW_HEADER, StagingArea, Tally};
use crate::storage::durable;
use crate::storage::state::{OrderEntry, Run, Store};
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
    preview(config, &listed(files, config)?, options, Purpose::Rate(to), observer)
}

/// One month of a preview. Its orders come after its hours.
pub struct MonthOfLines<'a> {
    pub month: Month,
    pub prices: &'a Prices,
    pub hours: Option<&'a OrdinaryLines<'a>>,
    pub orders: Vec<&'a OrderEntry>,
}

/// It is given each month of a preview, and returns what its lines come to.
type MonthReader<'a> = &'a mut dyn FnMut(MonthOfLines) -> Result<Tally>;

/// As [`rate`], with the lines left in memory.
pub fn rate_into(config: &Config, file: UsageFile, options: &Options, reader: MonthReader) -> Result<Summary> {
    preview(config, &[file], options, Purpose::Read(reader), &crate::Silent)
}

fn listed(files: &[PathBuf], config: &Config) -> Result<Vec<UsageFile>> {
    if files.is_empty() { UsageFile::all(config) } else { UsageFile::named(files, config) }
}

enum Purpose<'a> {
    Check { has_history: bool },
    Rate(Preview<'a>),
    Read(MonthReader<'a>),
}

/// A run on an empty state. A check stops once it knows the rejects.
fn preview(
    config: &Config,
    files: &[UsageFile],
    options: &Options,
    purpose: Purpose,
    observer: &dyn Observer,
) -> Result<Summary> {
    let store = Store::empty()?;
    let last = Run::default();
    let zone = config.zone;
    // These files alone say nothing of what an account has paid in.
    let config = &Config { accounts: config.accounts.clone().without_balances(), ..config.clone() };
    let (prices, _) = store.prices(config)?;
    let command = if matches!(purpose, Purpose::Check { .. }) { "check" } else { "rate" }.to_owned();
    let mut summary = Summary { command, now: zone.format(options.now), ..Summary::default() };
    let runner = Runner { config, options, backfill: None, store: &store, observer, is_preview: true };
    let mut inputs = runner.take_in(files, &last, &prices, None, &mut summary)?;

    // To the end of a month, so that every cycle ends.
    let records = inputs.working_set.batches.iter().flat_map(|batch| &batch.records);
    let end = Month::of(records.map(|record| record.period().end).fold(options.now, i64::max), zone).period(zone).end;
    let next_file = inputs.arrivals.next_file();
    let run =
        Run { clock: end, settled_through: Some(end), books_clock: Some(options.now), next_file, ..Run::default() };
    let runs = Runs { last: &last, run: &run };
    let first_usage = Publisher::extent(&inputs.working_set.batches).start;
    let round_offs = runner.select_for_round_off(&mut inputs, &last, first_usage, &prices)?;
    let RunInputs { mut arrivals, working_set, amendments, verdicts, selection } = inputs;
    let batches = &working_set.batches;
    let mut snapshots = runner.snapshots(runs, &prices, &amendments)?;
    let accounts = runner.rate_accounts(selection, &working_set, &round_offs, runs, &mut snapshots)?;

    let (_, mut findings) = store_open_records(batches, &snapshots.after, &accounts, 0, None)?;
    findings.note_accounts(&accounts);
    let mut found = [verdicts.conflicts, findings.into_rejects(&arrivals, &store, &prices.products, zone)?].concat();
    if let Purpose::Check { has_history: true } = purpose {
        leave_to_settle(&mut found, &mut summary);
    }
    runner.note_findings(found, &working_set.affected, 0, &amendments, &mut arrivals, &mut summary)?;
    if matches!(purpose, Purpose::Check { .. }) {
        return Ok(summary);
    }

    let orders = orders::entries(&store, &accounts, |time| Month::of(time, zone))?;
    let prices = prices.with_rates(orders.iter().map(|entry| entry.line.rate.clone()));
    let snapshots = snapshots.with_prices(&prices);
    let stage = if let Purpose::Rate(Preview::Folder(folder)) = purpose {
        open_stage(folder, config, observer)?
    } else {
        StagingArea::discarding(observer)
    };
    let publisher = Publisher {
        run: 0,
        before: &snapshots.before,
        after: &snapshots.after,
        batches,
        orders: &orders,
        accounts: &accounts,
        due: Period::new(0, end),
        closing: Closing { through: 0, clock: None },
        stage: &stage,
        writer: None,
        lists_changes: false,
    };
    match purpose {
        Purpose::Rate(Preview::Folder(folder)) => write_folder(&publisher, &store, folder, &arrivals, &mut summary)?,
        Purpose::Rate(Preview::Stream(out)) => write_stream(&publisher, out, &mut summary)?,
        Purpose::Rate(Preview::Nowhere) => write_stream(&publisher, &mut std::io::sink(), &mut summary)?,
        Purpose::Read(reader) => read_months(&publisher, reader, &mut summary)?,
        Purpose::Check { .. } => {}
    }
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
    let Publication { mut files, remarks, .. } = publisher.publish(&store.details()?)?;
    let stage = publisher.stage;
    let flow = files.iter().filter(|file| file.kind.is_flow()).map(|file| file.tally);
    summary.set_lines(flow.sum(), &publisher.after.prices.currency);
    if !arrivals.rejects.new.is_empty() {
        let rejects = arrivals.rejects.new.iter().map(|(_, reject)| reject);
        files.push(stage_rejects(stage, "rejects/rejects.csv".to_owned(), rejects)?);
        summary.rejects_file = Some(folder.join("rejects/rejects.csv").display().to_string());
    }
    stage.disk.wait()?;
    ["flow", "detail", "rejects"].iter().try_for_each(|earlier| durable::remove_folder(&folder.join(earlier)))?;
    summary.overlaps = remarks.overlaps;
    summary.files_published = files.len() as u64;
    summary.bills = Some(folder.display().to_string());
    StagingArea::publish(folder, &files, stage.observer)
}

fn read_months(publisher: &Publisher, reader: MonthReader, summary: &mut Summary) -> Result<()> {
    let Publisher { after: snapshot, batches, orders, .. } = *publisher;
    let mut tally = Tally::default();
    let mut remarks = Remarks::default();
    let times_of_orders = orders.iter().map(|entry| Period::new(entry.line.time, entry.line.time + 1));
    for month in Month::all_in(times_of_orders.fold(publisher.due_extent(), Period::hull), snapshot.zone) {
        let hours = OrdinaryLines::rate(publisher.bills(), batches, month, month.period(snapshot.zone), &mut remarks)?;
        let orders = Vec::from_iter(orders.iter().filter(|entry| entry.billing_month == month));
        tally += reader(MonthOfLines { month, prices: snapshot.prices, hours: hours.as_ref(), orders })?;
    }
    summary.set_lines(tally, &snapshot.prices.currency);
    summary.overlaps = remarks.overlaps;
    Ok(())
}

fn write_stream(publisher: &Publisher, out: &mut dyn Write, summary: &mut Summary) -> Result<()> {
    let mut written = Ok(());
    let mut write = |bytes: &[u8]| {
        if written.is_ok() {
            written = out.write_all(bytes);
        }
    };
    write(FLOW_HEADER.as_bytes());
    let mut write_month = |MonthOfLines { month, prices, hours, orders }: MonthOfLines| {
        let mut tally = Tally::default();
        let mut text = Vec::new();
        if let Some(lines) = hours {
            for hour in lines.busy_hours() {
                tally += lines.write_hour(hour, &mut text, &mut write);
            }
        }
        let layout = BillLayout::new(prices, month);
        for entry in orders {
            tally.add(layout.order_line(&entry.line, entry.charge, publisher.after.zone, &mut text)?);
        }
        write(&text);
        Ok(tally)
    };
    read_months(publisher, &mut write_month, summary)?;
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
