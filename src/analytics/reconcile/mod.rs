//! Another system's bill against ours, or against a third.
//!
//! Polars finds where the sums differ. Only those lines are then looked at, to give each difference a cause.

mod causes;
mod load;
mod matching;
mod output;
mod shifts;

use std::collections::BTreeMap;
use std::path::PathBuf;

use load::Side;
use matching::Matching;
pub use output::write_differences;
use serde::Serialize;

use crate::base::calendar::{Month, Period};
use crate::base::money::{Currency, Precise};
use crate::config::Config;
use crate::ingest::Reject;
use crate::ingest::bill::BillReader;
use crate::storage::state::States;
use crate::{Error, Result};

// These index every array that has one item for each side.
const THEIRS: usize = 0;
const OURS: usize = 1;

#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Request {
    pub theirs: Vec<PathBuf>,
    /// These stand for ours, and no state is read.
    pub against: Vec<PathBuf>,
    /// Needed unless there are files to compare `against`.
    pub month: Option<Month>,
    /// Only these accounts, by our ids. Empty means all.
    pub accounts: Vec<String>,
    /// In place of the config's.
    pub tolerance: Option<Precise>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Cause {
    OnlyTheirs,
    OnlyOurs,
    Duplicate,
    Usage,
    Price,
    Discount,
    Rounding,
    /// The same charge in a neighbouring hour or month.
    Shifted,
    /// The bills lack the columns that would tell, or those do not add up.
    Unexplained,
    /// Only in the bridge.
    WithinTolerance,
}

impl Cause {
    pub fn name(self) -> &'static str {
        match self {
            Self::OnlyTheirs => "only-theirs",
            Self::OnlyOurs => "only-ours",
            Self::Duplicate => "duplicate",
            Self::Usage => "usage",
            Self::Price => "price",
            Self::Discount => "discount",
            Self::Rounding => "rounding",
            Self::Shifted => "shifted",
            Self::Unexplained => "unexplained",
            Self::WithinTolerance => "within-tolerance",
        }
    }
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Difference {
    pub cause: Cause,
    pub billing_month: Month,
    pub account_id: String,
    pub resource_id: String,
    pub product: String,
    /// Both are empty if neither bill gives times.
    pub start: String,
    pub end: String,
    pub theirs: Precise,
    pub ours: Precise,
    /// Ours less theirs.
    pub difference: Precise,
    pub note: String,
    /// The first of the lines behind it, as `file:line`.
    pub their_line: String,
    pub our_line: String,
}

/// What the differences of one cause add to their total.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Step {
    pub cause: Cause,
    pub count: u64,
    pub amount: Precise,
}

#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Bill {
    pub layouts: Vec<&'static str>,
    pub lines: u64,
    pub total: Precise,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Reconciliation {
    pub month: Option<Month>,
    pub currency: Option<String>,
    /// Of `line`, `hour`, `day` and `month`, those that were used.
    pub grains: Vec<&'static str>,
    pub matched_by: Vec<&'static str>,
    pub theirs: Bill,
    pub ours: Bill,
    /// Their total and these add up to ours.
    pub bridge: Vec<Step>,
    /// How many there are beyond the tolerance.
    pub differences: u64,
    /// Rows that could not be read, and are in no total.
    pub rejected: u64,
    /// The first of them.
    pub rejects: Vec<Reject>,
    pub warnings: Vec<String>,
    #[serde(skip)]
    found: output::Found,
}

/// A difference before it is put into words. Each pair is theirs, then ours.
#[derive(Clone, Debug)]
struct Gap {
    series: u32,
    month: Month,
    period: Period,
    cause: Cause,
    amounts: [Precise; 2],
    /// The first line behind it, if the side has any.
    first_lines: [Option<FileLine>; 2],
    note: Option<std::sync::Arc<str>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct FileLine {
    /// The file's number on its side.
    file: u32,
    line: u32,
}

impl Gap {
    fn amount(&self) -> Precise {
        self.amounts[OURS] - self.amounts[THEIRS]
    }
}

pub fn reconcile(config: &Config, request: &Request) -> Result<Reconciliation> {
    let mut states = None;
    if request.against.is_empty() {
        let Some(month) = request.month else {
            return Err(Error::Request("say which month's bill to compare with --month".into()));
        };
        states = Some((States::open(config)?, month));
    }
    let reader = BillReader::new(config);
    let theirs = Side::of_files(&reader, &request.theirs, config)?;
    let ours = match &states {
        Some((states, month)) => Side::of_states(&reader, states, *month, |_| true)?,
        None => Side::of_files(&reader, &request.against, config)?,
    };
    let our_currency = if states.is_some() { Some(config.currency.code.as_str()) } else { None };
    let currency = load::one_currency([&theirs, &ours], our_currency)?;
    let mut warnings = Vec::new();
    if let Some((states, month)) = &states {
        warnings.extend(states.caveats(&[*month])?);
    }
    warnings.extend([&theirs, &ours].into_iter().flat_map(Side::warnings));

    let mut matching = Matching::new(config, request, &reader, [theirs, ours], &mut warnings)?;
    let bills = matching.totals(&mut warnings)?;
    if bills.iter().all(|bill| bill.lines == 0)
        && matching.sides.iter().flat_map(|side| &side.files).all(|file| file.rejected == 0)
    {
        return Err(nothing_to_compare(request));
    }
    if let Some(code) = &currency
        && *code != config.currency.code
    {
        matching.places = Currency::new(code).places;
    }
    let unequal = matching.unequal_keys()?;
    let mut gaps = matching.explain(&unequal);
    if let Some((states, month)) = &states {
        matching.add_neighbours(&reader, states, *month, &gaps, &mut warnings);
    }
    shifts::find(&matching, &mut gaps, &mut warnings);

    let tolerance = request.tolerance.unwrap_or(config.reconciling.tolerance);
    let bridge = bridge(&gaps, tolerance);
    let [theirs, ours] = bills;
    if theirs.total + bridge.iter().map(|step| step.amount).sum() != ours.total {
        return Err(Error::Refused("the differences do not add up to the totals, which is a fault in hourbill".into()));
    }
    gaps.retain(|gap| gap.amount().abs() > tolerance);
    let files = || matching.sides.iter().flat_map(|side| &side.files);
    Ok(Reconciliation {
        month: request.month,
        currency,
        grains: matching.grains_used(),
        matched_by: matching.matched_by(),
        theirs,
        ours,
        bridge,
        differences: gaps.len() as u64,
        rejected: files().map(|file| file.rejected).sum(),
        rejects: files().flat_map(|file| &file.rejects).take(100).cloned().collect(),
        warnings,
        found: output::Found::new(gaps, matching),
    })
}

fn nothing_to_compare(request: &Request) -> Error {
    let mut scope = String::new();
    if let Some(month) = request.month {
        scope += &format!(" for {month}");
    }
    if !request.accounts.is_empty() {
        scope += &format!(" of `{}`, by our ids", request.accounts.join("` or `"));
    }
    Error::Refused(format!("neither bill has a line{scope}, so there is nothing to compare"))
}

/// Sums the gaps by cause.
fn bridge(gaps: &[Gap], tolerance: Precise) -> Vec<Step> {
    let mut steps = BTreeMap::new();
    for gap in gaps {
        let cause = if gap.amount().abs() <= tolerance { Cause::WithinTolerance } else { gap.cause };
        let step = steps.entry(cause).or_insert(Step { cause, count: 0, amount: Precise::ZERO });
        step.count += 1;
        step.amount += gap.amount();
    }
    steps.into_values().collect()
}
