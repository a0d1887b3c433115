//! `hourbill::settlement`.

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::io::Write;
use std::ops::AddAssign;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use hourbill::calendar::{Month, Period, Timestamp};
use hourbill::config::Config;
use hourbill::settlement::{self, Backfill, Change, Counts, Options, Preview, Reject, RejectKind, Summary, Totals};
use hourbill::{Observer, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;

const _: fn(&Config, &Backfill, &Options, &dyn Observer) -> Result<Summary> = settlement::backfill;
const _: fn(&Config, &[PathBuf], &Options, &dyn Observer) -> Result<Summary> = settlement::check;
const _: fn(&Config, &[PathBuf], &Options, Preview<'_>, &dyn Observer) -> Result<Summary> = settlement::rate;
const _: fn(&Config, &Options, &dyn Observer) -> Result<Summary> = settlement::settle;

has_fields!(Backfill { files: Vec<PathBuf>, window: Period, replace: bool, reopen: bool, dry_run: bool });
implements!(Backfill: Clone, Debug, Send, Sync);
const _: fn(Period) -> Backfill = Backfill::new;

has_fields!(Change { account_id: String, month: Month, billing_month: Month, totals: Totals });
implements!(Change: Clone, Debug, Send, Serialize, Sync);

is_built_from!(Counts { rows: u64, records: u64, duplicates: u64, skipped: u64, rejected: u64 });
implements!(Counts: AddAssign, Clone, Copy, Debug, Default, DeserializeOwned, Eq, PartialEq, Send, Serialize, Sync);

has_fields!(Options { now: Timestamp, strict: bool, quiet_period: Option<Duration>, is_scheduled: bool });
implements!(Options: Clone, Debug, Send, Sync);
const _: fn(Timestamp) -> Options = Options::at;

has_variants!(Preview { Nowhere });
const _: fn(&'static mut dyn Write) -> Preview<'static> = Preview::Stream;
const _: fn(&'static Path) -> Preview<'static> = Preview::Folder;

has_fields!(Reject { file: Arc<str>, line: u64, column: String, cause: String, kind: RejectKind, text: Vec<u8> });
implements!(Reject: Clone, Debug, Display, Eq, PartialEq, Send, Serialize, Sync);

has_only_variants!(RejectKind { Row, Fragment, File, Conflict, Waiting });
implements!(RejectKind: Clone, Copy, Debug, DeserializeOwned, Eq, Hash, PartialEq, Send, Serialize, Sync);

has_fields!(Summary {
    command: String,
    run: Option<u32>,
    now: String,
    hours_settled: u64,
    settled_through: Option<String>,
    files_read: u64,
    counts: Counts,
    recovered: u64,
    outside_window: u64,
    overlaps: u64,
    uncharged_seconds: u64,
    uncharged_volume_records: u64,
    lines: u64,
    corrections: u64,
    order_lines: u64,
    totals: Totals,
    currency: String,
    files_published: u64,
    files_resumed: u64,
    bills: Option<String>,
    rejects_file: Option<String>,
    outstanding_rejects: u64,
    rejects: Vec<Reject>,
    warnings: Vec<String>,
    changes: Option<Vec<Change>>,
});
implements!(Summary: Clone, Debug, Default, DeserializeOwned, Send, Serialize, Sync);

is_built_from!(Totals { list_price: String, discount: String, round_off: String, payable: String });
implements!(Totals: Clone, Debug, Default, DeserializeOwned, Eq, PartialEq, Send, Serialize, Sync);
