//! `export` and `report`.

use std::fmt::Debug;
use std::path::{Path, PathBuf};

use clap::ValueEnum;
use hourbill::Result;
use hourbill::calendar::{Month, Timestamp};
use hourbill::config::Config;
use hourbill::export::{self, Exported, Format, Grouping, Language, Request};
use hourbill::report::{self, Written};
use hourbill::settlement::Totals;
use serde::Serialize;

const _: fn(&Config, &Request) -> Result<Exported> = export::export;
const _: fn(&Config, Month, Option<&str>, Language, Timestamp, &Path) -> Result<Written> = report::write;

has_fields!(Exported { file: String, rows: u64, totals: Totals, currency: String, warnings: Vec<String> });
implements!(Exported: Clone, Debug, Send, Serialize, Sync);

has_variants!(Format { Csv, Parquet, Xlsx, Focus, Huawei, Journal });
implements!(Format: Clone, Copy, Debug, Eq, PartialEq, Send, Sync, ValueEnum);

has_variants!(Grouping { Usage, Resource, Product });
implements!(Grouping: Clone, Copy, Debug, Default, Eq, PartialEq, Send, Sync, ValueEnum);

has_variants!(Language { En, Zh });
implements!(Language: Clone, Copy, Debug, Default, Eq, PartialEq, Send, Sync, ValueEnum);

has_fields!(Request {
    months: Vec<Month>,
    format: Format,
    out: PathBuf,
    account: Option<String>,
    is_detailed: bool,
    grouping: Grouping,
    is_daily: bool,
    has_mark: bool,
    language: Language,
    sheet_rows: u32,
});
implements!(Request: Clone, Debug, Send, Sync);
const _: fn(Vec<Month>, Format, PathBuf) -> Request = Request::new;

has_fields!(Written { file: String, payable: String, currency: String, warnings: Vec<String> });
implements!(Written: Clone, Debug, Send, Serialize, Sync);
