//! The command line: a file per command, which parses, calls the library and prints.

mod account;
mod anomalies;
mod backfill;
mod budgets;
mod check;
mod costs;
mod explain;
mod export;
mod init;
mod job;
mod manual;
mod months;
mod out;
mod partition;
mod print;
mod progress;
mod quote;
mod rate;
mod reconcile;
mod report;
mod reshard;
mod savings;
mod serve;
mod session;
mod settle;
mod status;
mod test_notice;
mod unattended;
mod verify;

use std::num::NonZeroU16;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, Parser, Subcommand};
use months::Months;
use session::{Needs, Session};

use crate::analytics::costs::Analyst;
use crate::base::error::IoContext;
use crate::base::notice::Notice;
use crate::config::Shard;
use crate::ingest::binary;
use crate::{Error, Result};

/// Hourly metering and settlement: usage files in, exact flow and detailed bills out.
#[derive(Parser)]
#[command(
    name = "hourbill",
    version,
    after_help = "Exit codes: 0 done; 1 failed; 2 wrong command line or config; \
    3 done, but rows were rejected or differences found; 4 another run holds the state."
)]
struct Cli {
    #[command(flatten)]
    common: Common,
    #[command(subcommand)]
    command: Command,
}

#[derive(Args)]
#[command(next_help_heading = "Options for every command")]
struct Common {
    /// The config. Its paths are relative to it
    #[arg(long, global = true, value_name = "FILE", default_value = "config.yaml")]
    config: PathBuf,
    /// Use this time in place of the clock, e.g. "2023-04-08 14:00:00"
    #[arg(long, global = true, value_name = "TIME")]
    now: Option<String>,
    /// Report as JSON
    #[arg(long, global = true)]
    json: bool,
    /// Fail, and publish nothing, if any row is rejected
    #[arg(long, global = true)]
    strict: bool,
    /// Use at most this many cores [default: all]
    #[arg(long, global = true, value_name = "N")]
    threads: Option<NonZeroU16>,
    /// Only this share of the accounts, with I from 0. `{shard}` in the config's folders stands for I
    #[arg(long, global = true, value_name = "I/N")]
    shard: Option<Shard>,
    /// This process is a job of `serve` or `job`
    #[arg(long, hide = true)]
    scheduled: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Write a commented config, jobs and sample usage that settle at once
    Init(init::Init),
    /// Take in new usage files, and publish every hour that is due
    Settle(settle::Settle),
    /// Preview: bill just these files, touching no state
    Rate(rate::Rate),
    /// Take in historical files, re-price a window with today's config, and publish the difference
    Backfill(backfill::Backfill),
    /// Validate the config, jobs and usage files, and change nothing
    Check(check::Check),
    /// Show how far settlement has come, the last runs, the jobs and the outstanding rejected rows
    Status(status::Status),
    /// Stop counting and retrying rejected rows that have been dealt with
    Dismiss(status::Dismiss),
    /// Recompute from the stored records, and compare with the published files and the journal
    Verify(verify::Verify),
    /// Show the records, price, discount and arithmetic behind a resource's charges
    Explain(explain::Explain),
    /// Show an account's balances, stage, subscriptions and packs, and its statement for a month
    Account(account::Account),
    /// Price an order without placing it, and show the working
    Quote(Box<quote::Quote>),
    /// Compare another system's bill with ours, and give each difference a cause
    Reconcile(reconcile::Reconcile),
    /// Write a bill as one file, for finance or another program
    Export(export::Export),
    /// Show costs by account, product, tag, cost unit or time
    Costs(costs::Costs),
    /// Show each budget's actual and forecast figures, and raise notices of the thresholds passed
    Budgets(budgets::Budgets),
    /// Find days whose cost is far outside the recent pattern, and raise notices of them
    Anomalies(anomalies::Anomalies),
    /// Show what a month could have cost less
    Savings(savings::Savings),
    /// Write a month as one HTML page
    Report(report::Report),
    /// Run the jobs on their schedules, and deliver notices
    Serve(serve::Serve),
    /// Run one job now, for system cron or Kubernetes, and deliver notices
    Job(job::Job),
    /// Send a test notice to every webhook and email receiver
    TestNotice,
    /// Deal raw usage out to the shards' usage folders
    Partition(partition::Partition),
    /// Split the state, or each of its shards, into more shards
    Reshard(reshard::Reshard),
    /// Print the script that completes commands in a shell
    Completions(manual::Completions),
    /// Write the man pages
    Man(manual::Man),
    /// Decode one Parquet or xlsx file for another hourbill process
    #[command(hide = true)]
    DecodeTable { request: String },
}

/// How a command ended, if it did not fail.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Ending {
    Done,
    DoneWithFindings,
    Code(u8),
}

impl Ending {
    fn unless(has_findings: bool) -> Self {
        if has_findings { Self::DoneWithFindings } else { Self::Done }
    }
}

/// Notices that concern all shards go through the first one's outbox.
fn raise(analyst: &Analyst, notices: &[Notice]) -> Result<()> {
    for notice in notices {
        crate::service::raise(&analyst.states.all[0].config, notice)?;
    }
    Ok(())
}

impl Command {
    fn needs(&self, common: &Common) -> Needs {
        match self {
            Self::Quote(quote) if quote.has_own_prices() && !common.config.exists() => Needs::Nothing,
            Self::Reconcile(reconcile) if reconcile.needs_no_state() => Needs::Nothing,
            Self::Reconcile(_)
            | Self::Export(_)
            | Self::Costs(_)
            | Self::Budgets(_)
            | Self::Anomalies(_)
            | Self::Savings(_)
            | Self::Report(_)
            | Self::Partition(_)
            | Self::Reshard(_)
            | Self::Rate(_)
            | Self::TestNotice
            | Self::DecodeTable { .. } => Needs::AnyStates,
            Self::Init(_)
            | Self::Settle(_)
            | Self::Backfill(_)
            | Self::Check(_)
            | Self::Status(_)
            | Self::Dismiss(_)
            | Self::Verify(_)
            | Self::Explain(_)
            | Self::Account(_)
            | Self::Quote(_)
            | Self::Serve(_)
            | Self::Job(_)
            | Self::Completions(_)
            | Self::Man(_) => Needs::OneState,
        }
    }
}

fn start_threads(most: Option<NonZeroU16>) -> Result<()> {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    // More threads than a few per core only cost memory.
    let threads = most.map_or(0, |threads| usize::from(threads.get()).min(cores * 8));
    rayon::ThreadPoolBuilder::new()
        .num_threads(threads)
        .build_global()
        .map_err(|error| Error::Refused(format!("cannot start threads: {error}")))
}

fn this_program() -> Option<PathBuf> {
    // On Linux this name still works once the binary has been replaced by a newer one.
    let link = PathBuf::from("/proc/self/exe");
    if link.exists() { Some(link) } else { std::env::current_exe().ok() }
}

fn run(Cli { common, command }: Cli) -> Result<Ending> {
    start_threads(common.threads)?;
    if let Some(program) = this_program() {
        binary::DECODER.get_or_init(|| program);
    }
    let needs = command.needs(&common);
    let session = || Session::new(&common, needs);
    if common.scheduled
        && needs != Needs::OneState
        && let Some(shard) = common.shard.filter(|shard| shard.index() > 0)
    {
        let session = session()?;
        if session.config.spans_shards() {
            print::note(&format!("this job is for all shards, and is left to shard 0/{}", shard.count()));
            return Ok(Ending::Done);
        }
        return dispatch(command, &common, || Ok(session));
    }
    dispatch(command, &common, session)
}

fn dispatch(command: Command, common: &Common, session: impl FnOnce() -> Result<Session>) -> Result<Ending> {
    match command {
        Command::Init(command) => command.run(common.json),
        Command::Settle(command) => command.run(session()?),
        Command::Rate(command) => command.run(&session()?),
        Command::Backfill(command) => command.run(&session()?),
        Command::Check(command) => command.run(&session()?),
        Command::Status(command) => command.run(&session()?),
        Command::Dismiss(command) => command.run(&session()?),
        Command::Verify(command) => command.run(&session()?),
        Command::Account(command) => command.run(&session()?),
        Command::Explain(command) => command.run(&session()?),
        Command::Quote(command) => command.run(&session()?),
        Command::Reconcile(command) => command.run(&session()?),
        Command::Export(command) => command.run(&session()?),
        Command::Costs(command) => command.run(&session()?),
        Command::Budgets(command) => command.run(&session()?),
        Command::Anomalies(command) => command.run(&session()?),
        Command::Savings(command) => command.run(&session()?),
        Command::Report(command) => command.run(&session()?),
        Command::Partition(command) => command.run(&session()?),
        Command::Reshard(command) => command.run(&session()?),
        Command::Serve(command) => command.run(common, session()?),
        Command::Job(command) => command.run(common, &session()?),
        Command::Completions(command) => command.run(),
        Command::Man(command) => command.run(),
        Command::DecodeTable { request } => {
            binary::answer(&request, &session()?.config).doing("decode", "standard input".as_ref())?;
            Ok(Ending::Done)
        }
        Command::TestNotice => test_notice::run(&session()?),
    }
}

/// Runs the process's command line.
pub fn main() -> ExitCode {
    ExitCode::from(match run(Cli::parse()) {
        Ok(Ending::Done) => 0,
        Ok(Ending::DoneWithFindings) => 3,
        Ok(Ending::Code(code)) => code,
        // The reader has seen enough, as with `| head`.
        Err(Error::Io { source, .. }) if source.kind() == std::io::ErrorKind::BrokenPipe => 0,
        Err(error) => {
            print::note(&format!("error: {error}"));
            error.exit_code()
        }
    })
}
