//! The bills in the forms that finance and other programs read.

mod detail;
mod focus;
mod huawei;
mod journal;
mod parquet;
mod sheet;
mod workbook;

use std::path::PathBuf;

use serde::Serialize;
pub(crate) use sheet::{Column, CsvSheet, Kind, Out, Sheet, is_standard_output, write_to};
pub(crate) use workbook::Workbook;

use crate::base::calendar::Month;
use crate::config::Config;
use crate::query::charges::FlowRow;
use crate::settlement::Totals;
use crate::storage::bills::{FLOW_HEADER, Tally};
use crate::storage::state::{State, States};
use crate::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Format {
    Csv,
    /// With decimal columns
    Parquet,
    /// Summary, detail and flow sheets
    Xlsx,
    /// FinOps FOCUS 1.2, as CSV
    Focus,
    /// CSV with Huawei Cloud's columns
    Huawei,
    /// The ledger, for hledger
    Journal,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Grouping {
    /// A row for each resource, product and price
    #[default]
    Usage,
    /// A row for each resource and product
    Resource,
    /// A row for each account and product
    Product,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Language {
    #[default]
    En,
    Zh,
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Request {
    pub months: Vec<Month>,
    pub format: Format,
    /// `-` is standard output.
    pub out: PathBuf,
    pub account: Option<String>,
    /// The detailed bill, in place of the flow bill.
    pub is_detailed: bool,
    pub grouping: Grouping,
    pub is_daily: bool,
    /// CSV starts with a byte-order mark, which Excel needs.
    pub has_mark: bool,
    pub language: Language,
    /// A workbook continues on another sheet after so many.
    pub sheet_rows: u32,
}

impl Request {
    pub fn new(months: Vec<Month>, format: Format, out: PathBuf) -> Self {
        Self {
            months,
            format,
            out,
            account: None,
            is_detailed: false,
            grouping: Grouping::default(),
            is_daily: false,
            has_mark: false,
            language: Language::default(),
            sheet_rows: Workbook::MOST_ROWS,
        }
    }

    /// Refuses options that the format cannot honour.
    fn check(&self) -> Result<()> {
        let is_csv = matches!(self.format, Format::Csv | Format::Huawei | Format::Focus);
        let has_fixed_layout = matches!(self.format, Format::Focus | Format::Journal);
        if self.is_detailed && has_fixed_layout {
            return Err(Error::Request("this format has no detailed bill".into()));
        }
        if self.has_mark && !is_csv {
            return Err(Error::Request("--excel is for the formats that are CSV".into()));
        }
        if self.language == Language::Zh && has_fixed_layout {
            return Err(Error::Request("this format has its own names, so --lang does not apply".into()));
        }
        Ok(())
    }

    fn wants(&self, account: &str) -> bool {
        self.account.as_ref().is_none_or(|wanted| wanted == account)
    }
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Exported {
    pub file: String,
    /// Lines, rows or entries.
    pub rows: u64,
    #[serde(flatten)]
    pub totals: Totals,
    pub currency: String,
    pub warnings: Vec<String>,
}

struct Exporter<'a> {
    states: States<'a>,
    request: &'a Request,
}

/// The file appears whole, or not at all. It works while a run is going on.
pub fn export(config: &Config, request: &Request) -> Result<Exported> {
    request.check()?;
    let exporter = Exporter { states: States::open(config)?, request };
    let mut warnings = exporter.states.caveats(&request.months)?;
    let tally = write_to(&request.out, |out| {
        if request.has_mark {
            out.put("\u{feff}".as_bytes())?;
        }
        exporter.write(out)
    })?;
    if let Some(id) = &request.account
        && tally.lines == 0
    {
        warnings.push(format!("the account `{id}` has nothing to export"));
    }
    let totals = Totals::new(tally.amounts, &config.currency);
    let currency = config.currency.code.clone();
    Ok(Exported { file: request.out.display().to_string(), rows: tally.lines, totals, currency, warnings })
}

impl Exporter<'_> {
    fn write(&self, out: &mut Out) -> Result<Tally> {
        let Request { format, is_detailed, grouping, is_daily, .. } = *self.request;
        let names =
            if is_detailed { detail::columns(grouping, is_daily) } else { FLOW_HEADER.trim_end().split(',').collect() };
        let bill =
            |sheet: &mut dyn Sheet| if is_detailed { self.detail(grouping, is_daily, sheet) } else { self.flow(sheet) };
        match format {
            Format::Csv => bill(&mut CsvSheet::new(out, &self.columns(&names))?),
            Format::Huawei => bill(&mut huawei::HuaweiSheet::new(out, &names, &self.states.config.currency)?),
            Format::Parquet => {
                let mut sheet = parquet::ParquetSheet::new(out, &self.columns(&names))?;
                let tally = bill(&mut sheet)?;
                sheet.finish()?;
                Ok(tally)
            }
            Format::Xlsx => self.workbook(out),
            Format::Focus => self.focus(out),
            Format::Journal => self.journal(out),
        }
    }

    fn columns(&self, names: &[&'static str]) -> Vec<Column> {
        names.iter().map(|name| Column::of_bill(name, self.request.language, &self.states.config.currency)).collect()
    }

    /// Calls `each` for the wanted lines of a state's flow bill.
    fn flow_lines(
        &self,
        state: &State,
        month: Month,
        mut each: impl FnMut(&[&str], FlowRow) -> Result<()>,
    ) -> Result<Tally> {
        let mut tally = Tally::default();
        for (_, file) in state.store.published_in(month)?.iter().filter(|(_, file)| file.kind.is_flow()) {
            state.read_rows(file, |cells| {
                let row = FlowRow::new(cells)?;
                if !self.request.wants(row.account) {
                    return Ok(());
                }
                tally.add(row.amounts);
                each(cells, row)
            })?;
        }
        Ok(tally)
    }

    /// Sums what `write` gives for each month and state.
    fn each(&self, mut write: impl FnMut(&State, Month) -> Result<Tally>) -> Result<Tally> {
        let months = self.request.months.iter().map(|&month| self.states.each(|state| write(state, month)));
        Ok(months.collect::<Result<Vec<_>>>()?.into_iter().flatten().sum())
    }

    fn flow(&self, sheet: &mut dyn Sheet) -> Result<Tally> {
        self.each(|state, month| self.flow_lines(state, month, |cells, _| sheet.row(cells)))
    }
}
