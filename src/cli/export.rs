use std::path::PathBuf;

use clap::{Args, ValueEnum};

use super::{Ending, Months, Session, print};
use crate::analytics::export::{self, Format, Grouping, Language, Request, is_standard_output};
use crate::base::text::counted;
use crate::{Error, Result};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Bill {
    Flow,
    Detail,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Period {
    Month,
    Day,
}

#[derive(Args)]
pub struct Export {
    #[command(flatten)]
    months: Months,
    #[arg(long)]
    format: Format,
    /// The file to write, or - for standard output
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// Only this account
    #[arg(long, value_name = "ID")]
    account: Option<String>,
    /// Which bill [default: flow, or detail with --by or --period; a workbook has both]
    #[arg(long)]
    bill: Option<Bill>,
    /// How the detailed bill is summed [default: usage]
    #[arg(long)]
    by: Option<Grouping>,
    /// What a row of the detailed bill covers [default: month]
    #[arg(long)]
    period: Option<Period>,
    /// Start CSV with a byte-order mark, so that Excel reads it as UTF-8
    #[arg(long)]
    excel: bool,
    /// The language of the headers
    #[arg(long, default_value = "en")]
    lang: Language,
    /// Continue a workbook on another sheet after so many rows [default: the most that Excel allows]
    #[arg(long, value_name = "N")]
    sheet_rows: Option<std::num::NonZeroU32>,
}

impl Export {
    pub(super) fn run(self, session: &Session) -> Result<Ending> {
        let mut request = Request::new(self.months.list()?, self.format, self.out);
        let is_regrouped = (self.by.is_some() || self.period.is_some()) && self.format != Format::Xlsx;
        if is_regrouped && self.bill == Some(Bill::Flow) {
            return Err(Error::Request("--by and --period are for the detailed bill".into()));
        }
        request.is_detailed = is_regrouped || self.bill == Some(Bill::Detail);
        request.grouping = self.by.unwrap_or_default();
        request.is_daily = self.period == Some(Period::Day);
        request.account = self.account;
        request.has_mark = self.excel;
        request.language = self.lang;
        if let Some(rows) = self.sheet_rows {
            request.sheet_rows = rows.get();
        }
        let ending = match self.format {
            Format::Xlsx => "xlsx",
            Format::Parquet => "parquet",
            Format::Journal => "a journal",
            Format::Csv | Format::Focus | Format::Huawei => "csv",
        };
        session.check_out(&request.out, ending, &[])?;
        let done = export::export(&session.config, &request)?;
        print::warnings(&done.warnings);
        if !is_standard_output(&request.out) {
            let totals = print::totals(&done.totals, &done.currency);
            print::result(session.json, &done, || {
                vec![format!("Wrote {} to {}: {totals}", counted(done.rows, "row"), done.file)]
            })?;
        }
        Ok(Ending::Done)
    }
}
