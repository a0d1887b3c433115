//! `config.yaml` into checked settings and a catalog.

pub(crate) mod accounts;
mod aggregate;
mod catalog;
pub(crate) mod costs;
pub(crate) mod export;
mod job;
pub(crate) mod operations;
mod policy;
mod prices;
mod product;
pub(crate) mod reconcile;
pub(crate) mod shard;
mod source;
pub(crate) mod yaml;

use std::path::{Path, PathBuf};

pub use aggregate::Aggregate;
pub(crate) use catalog::Edition;
pub use catalog::{Catalog, Discount};
pub use costs::{Dimension, Filter};
pub use job::{CommandCheck, Job};
use operations::Operations;
use policy::Policies;
pub use policy::{Method, Policy};
pub use prices::DatedPrice;
pub use product::{Cycle, Lowering, Metering, Prepaid, Product, Volumes};
pub use shard::Shard;
pub use source::{DecimalMark, Field, Meter, Source};
use yaml::{Checked, Node};

use crate::base::calendar::{HOUR_SECONDS, Timestamp, Zone};
use crate::base::money::Currency;
use crate::{Error, Result};

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    pub path: PathBuf,
    pub currency: Currency,
    pub zone: Zone,
    pub usage_dir: PathBuf,
    pub bills_dir: PathBuf,
    pub state_dir: PathBuf,
    pub jobs_dir: PathBuf,
    pub settle_delay_seconds: i64,
    pub max_record_years: u32,
    pub catalog: Catalog,
    pub sources: Vec<Source>,
    /// Changes whenever the text does.
    pub fingerprint: String,
    pub(crate) text: String,
    pub(crate) policies: Policies,
    pub(crate) operations: Operations,
    pub(crate) accounts: accounts::Accounts,
    pub(crate) reconciling: reconcile::Reconciling,
    pub(crate) exporting: export::Exporting,
    pub(crate) costing: costs::Costing,
    pub(crate) shard: Option<Shard>,
    /// Once a shard is chosen: `state` as it was written, if that has `{shard}` in it.
    pub(crate) all_states: Option<PathBuf>,
    /// Only `reshard` opens a state that it has retired.
    pub(crate) opens_retired: bool,
}

impl Config {
    pub fn load(path: &Path) -> Result<Self> {
        if !path.exists() {
            let hint = "name one with --config, or create one with `hourbill init`";
            return Err(Error::Config(format!("there is no config at {}; {hint}", path.display())));
        }
        yaml::load(path, |root, text| Self::read(path, root, text))
    }

    /// Reads a config from text. Its folders are relative to `path`, which need not exist.
    pub fn from_yaml(path: &Path, text: &str) -> Result<Self> {
        yaml::from_text(path, text, |root, text| Self::read(path, root, text))
    }

    /// The end of the last hour that is due at `now`.
    pub fn due_through(&self, now: Timestamp) -> Timestamp {
        self.zone.hour_of(now - self.settle_delay_seconds).start
    }

    /// Those of usage, then those of bills.
    pub(crate) fn all_sources(&self) -> impl Iterator<Item = &Source> {
        self.sources.iter().chain(&self.reconciling.sources)
    }

    fn read(path: &Path, root: &Node, text: &str) -> Checked<Self> {
        let fields = root.fields(&[
            "currency",
            "currency_places",
            "timezone",
            "usage",
            "bills",
            "state",
            "jobs",
            "settle_delay",
            "sample_period",
            "max_gap",
            "max_record_years",
            "rounding",
            "products",
            "discounts",
            "sources",
            "policies",
            "accounts",
            "auto_renew_days",
            "quiet_period",
            "notices",
            "metrics",
            "reconcile",
            "export",
            "cost_units",
            "budgets",
            "anomalies",
        ])?;

        let code = fields.required("currency")?;
        if !(2..=12).contains(&code.text()?.len()) || !code.text()?.bytes().all(|byte| byte.is_ascii_alphanumeric()) {
            return Err(code.expected("a currency code such as USD or CNY"));
        }
        let mut currency = Currency::new(&code.text()?.to_ascii_uppercase());
        currency.places =
            fields.optional("currency_places", |node| node.whole_number(0..=8))?.unwrap_or(currency.places);

        let zone = fields.optional("timezone", Node::parsed)?.unwrap_or_default();
        let settle_delay_seconds = fields.optional("settle_delay", Node::duration_seconds)?.unwrap_or(HOUR_SECONDS);
        let policies = Policies::read(fields.section("policies"))?;
        let catalog = Catalog::read(&fields, zone, settle_delay_seconds, &policies)?;
        let sources = fields.section("sources").map(Node::list).transpose()?.unwrap_or_default();
        let folder = |key: &str| -> Checked<PathBuf> {
            let name = fields.optional(key, Node::name)?.unwrap_or_else(|| key.to_owned());
            Ok(path.parent().unwrap_or(Path::new("")).join(name))
        };
        let mut operations = Operations::read(&fields, path.parent().unwrap_or(Path::new("")))?;
        let accounts = accounts::Accounts::read(&fields, &currency, operations.mail_server().is_some())?;
        if accounts.listed.values().any(|account| !account.contacts.is_empty()) {
            operations.add_contacts();
        }
        let config = Self {
            path: path.to_owned(),
            costing: costs::Costing::read(&fields, &catalog, &currency)?,
            currency,
            zone,
            usage_dir: folder("usage")?,
            bills_dir: folder("bills")?,
            state_dir: folder("state")?,
            jobs_dir: folder("jobs")?,
            settle_delay_seconds,
            max_record_years: fields.optional("max_record_years", |node| node.whole_number(1..=100))?.unwrap_or(10),
            sources: sources.iter().map(|node| Source::read(node, &catalog, zone)).collect::<Checked<_>>()?,
            catalog,
            policies,
            text: text.to_owned(),
            operations,
            accounts,
            shard: None,
            all_states: None,
            opens_retired: false,
            exporting: export::Exporting::read(&fields)?,
            reconciling: reconcile::Reconciling::read(&fields, zone)?,
            fingerprint: format!("{:032x}", xxhash_rust::xxh3::xxh3_128(text.as_bytes())),
        };
        if config.bills_dir == config.state_dir || [&config.bills_dir, &config.state_dir].contains(&&config.usage_dir) {
            let node = fields.get("bills").or(fields.get("state")).unwrap_or(root);
            return Err(node.fault("`usage`, `bills` and `state` must be three different folders"));
        }
        if config.spans_shards() != shard::is_per_shard(&config.bills_dir) {
            let node = fields.get(if config.spans_shards() { "state" } else { "bills" }).unwrap_or(root);
            return Err(
                node.fault("each shard needs its own `state` and `bills`, so both have `{shard}` in them, or neither")
            );
        }
        Ok(config)
    }
}
