//! Bytes into records: format, encoding, dialect, columns, times, rejects.

pub mod bill;
mod blocks;
mod discover;
mod file;
mod fold;
mod formats;
mod header;
mod kept;
mod lookahead;
mod names;
mod normalise;
pub mod number;
mod orders;
mod readings;
mod regrowth;
mod rows;
mod scan;
mod scattered;
mod shares;
pub mod split;
#[cfg(test)]
mod tests;
mod values;

use std::ops::AddAssign;
use std::sync::Arc;
use std::time::Duration;

pub use discover::{UsageFile, signature};
pub use file::{Intake, Outcome, Reading, read_file};
use foldhash::HashMap;
pub use formats::binary;
pub use header::Dialect;
pub use kept::{identify, read_rows};
pub use regrowth::READ_OTHERWISE;
pub use rows::RowIdentity;
use serde::{Deserialize, Serialize};
pub use shares::{Share, Shares, is_read};

use crate::base::calendar::Timestamp;
use crate::base::money::UnitPrice;
use crate::base::progress::Observer;
use crate::billing::usage::{FileId, ProductId, Products};
use crate::config::{Config, DatedPrice, Metering, Source};

/// What became of rows. A row gives one record, or one for each of its source's meters.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counts {
    pub rows: u64,
    /// New ones. A sample counts as one, though a run of them is stored together.
    pub records: u64,
    /// Records that were known already.
    pub duplicates: u64,
    pub skipped: u64,
    pub rejected: u64,
}

impl AddAssign for Counts {
    fn add_assign(&mut self, other: Self) {
        self.rows += other.rows;
        self.records += other.records;
        self.duplicates += other.duplicates;
        self.skipped += other.skipped;
        self.rejected += other.rejected;
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum RejectKind {
    /// Kept whole, and read again when the config changes.
    Row,
    /// A line too long to keep, or one above the header.
    Fragment,
    /// Nothing of the file was taken in.
    File,
    /// A stored record that lost a tie.
    Conflict,
    /// A stored `change` that has nothing to change yet.
    Waiting,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Reject {
    #[serde(serialize_with = "as_text")]
    pub file: Arc<str>,
    /// 0 if it is about no line in particular.
    pub line: u64,
    pub column: String,
    pub cause: String,
    pub kind: RejectKind,
    #[serde(skip)]
    pub text: Vec<u8>,
    #[serde(skip)]
    pub(crate) file_id: FileId,
    /// For a stored record, its resource's key and its time.
    #[serde(skip)]
    pub(crate) subject: Option<Box<(String, Timestamp)>>,
}

fn as_text<S: serde::Serializer>(text: &str, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(text)
}

impl Reject {
    fn new(kind: RejectKind, origin: &Origin, line: u64, cause: String) -> Self {
        Self {
            file: origin.name.clone(),
            line,
            column: String::new(),
            cause,
            kind,
            text: Vec::new(),
            file_id: FileId::default(),
            subject: None,
        }
    }
}

impl std::fmt::Display for Reject {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let line = if self.line == 0 { String::new() } else { format!(":{}", self.line) };
        let column = if self.column.is_empty() { String::new() } else { format!("column `{}`: ", self.column) };
        f.write_str(&crate::base::text::printable(format!("{}{line}: {column}{}", self.file, self.cause).chars()))
    }
}

/// The file that rows come from.
struct Origin<'a> {
    name: Arc<str>,
    source: &'a Source,
}

/// What a row needs to know about a product of today's catalog.
#[derive(Clone, Copy)]
struct Offer {
    id: ProductId,
    metering: Option<Metering>,
    priced_from: Timestamp,
    /// `None` if it cannot be bought prepaid.
    prepaid_from: Option<Timestamp>,
    highest_price: UnitPrice,
    sample_seconds: u16,
    has_aggregate: bool,
}

/// What reading depends on besides the file.
pub struct Context<'a> {
    pub config: &'a Config,
    products: &'a Products,
    now: Timestamp,
    observer: &'a dyn Observer,
    /// A file modified more recently than this may still be growing.
    pub quiet_period: Option<Duration>,
    offers: HashMap<Vec<u8>, Offer>,
    /// By lower-case id. `None` where two products differ only in case.
    any_case: HashMap<String, Option<Offer>>,
    highest_price: UnitPrice,
    no_source: Source,
}

impl<'a> Context<'a> {
    pub fn new(config: &'a Config, products: &'a Products, now: Timestamp, observer: &'a dyn Observer) -> Self {
        let (mut offers, mut any_case) = (HashMap::default(), HashMap::default());
        for (name, product) in &config.catalog.products {
            let Some(id) = products.id(name) else { continue };
            let per_month = product.prepaid.iter().flat_map(|prepaid| &prepaid.per_month);
            let offer = Offer {
                id,
                metering: product.metering,
                priced_from: product.prices.first().map_or(0, |dated| dated.from),
                prepaid_from: per_month.clone().next().map(|dated| dated.from),
                highest_price: product
                    .prices
                    .iter()
                    .chain(per_month)
                    .flat_map(DatedPrice::all_tiers)
                    .max()
                    .unwrap_or_default(),
                sample_seconds: product.sample_seconds,
                has_aggregate: product.aggregate.is_some(),
            };
            offers.insert(name.as_bytes().to_vec(), offer);
            any_case.entry(name.to_lowercase()).and_modify(|twin| *twin = None).or_insert(Some(offer));
        }
        let highest_price = offers.values().map(|offer| offer.highest_price).max().unwrap_or_default();
        Self {
            config,
            products,
            now,
            observer,
            quiet_period: None,
            offers,
            any_case,
            highest_price,
            no_source: Source::default(),
        }
    }

    #[inline]
    fn offer(&self, name: &[u8]) -> Option<&Offer> {
        self.offers.get(name).or_else(|| self.any_case.get(&str::from_utf8(name).ok()?.to_lowercase())?.as_ref())
    }

    pub fn source_of(&self, name: &Arc<str>) -> &Source {
        self.origin(name).source
    }

    /// The first source that matches, by the file's own name or by the name inside a compressed one.
    fn origin(&self, name: &Arc<str>) -> Origin<'_> {
        let inner = [".gz", ".zst"].iter().find_map(|suffix| name.strip_suffix(suffix)).unwrap_or(name);
        let paths = [&**name, inner].map(|name| self.config.usage_dir.join(name));
        let source = self.config.sources.iter().find(|source| paths.iter().any(|path| source.matches(path)));
        Origin { name: name.clone(), source: source.unwrap_or(&self.no_source) }
    }
}
