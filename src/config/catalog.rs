//! Products, prices and discounts: the part of the config that a settled hour keeps.

use std::collections::{BTreeMap, HashMap};

use serde::{Deserialize, Serialize};

use super::yaml::{Checked, Fields, Node};
use crate::calendar::{Period, Timestamp, Zone};
use crate::money::{Percent, UnitPrice};
use crate::text::did_you_mean;

/// The state stores this as JSON, so a new field needs a default.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Catalog {
    pub products: BTreeMap<String, Product>,
    pub discounts: Vec<Discount>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Metering {
    /// Priced `per_hour`.
    Duration,
    /// Priced `per_unit`.
    Volume,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Product {
    pub service: String,
    pub spec: String,
    /// Empty for the item that products share by default.
    pub item: String,
    pub unit: String,
    /// `None` if it cannot be used pay-per-use.
    pub metering: Option<Metering>,
    /// In order of time. A price that has always applied is from 0.
    pub prices: Vec<DatedPrice>,
    pub max_gap_seconds: i64,
    pub sample_seconds: u16,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct DatedPrice {
    pub from: Timestamp,
    pub price: UnitPrice,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Discount {
    pub account: Option<String>,
    pub product: Option<String>,
    pub percent: Percent,
    pub period: Period,
}

pub(super) fn sample_period(node: &Node) -> Checked<u16> {
    let seconds = u16::try_from(node.duration_seconds()?).ok().filter(|seconds| (1..=3600).contains(seconds));
    seconds.ok_or_else(|| node.expected("a sample period from 1s to 1h"))
}

impl Catalog {
    pub(super) fn read(config: &Fields, zone: Zone, settle_delay_seconds: i64) -> Checked<Self> {
        // A gap is only known once the sample after it has arrived.
        let max_gap = |node: &Node| match node.duration_seconds()? {
            seconds if seconds <= settle_delay_seconds => Ok(seconds),
            _ => Err(node
                .fault(format!("`max_gap` must not be longer than `settle_delay`, which is {settle_delay_seconds}s"))),
        };
        let default_gap = config.optional("max_gap", max_gap)?.unwrap_or(0);
        let default_period = config.optional("sample_period", sample_period)?.unwrap_or(1);

        let mut catalog = Self::default();
        for (id, node) in config.required("products")?.entries()? {
            let fields = node.fields(&[
                "service",
                "spec",
                "item",
                "unit",
                "per_hour",
                "per_unit",
                "sample_period",
                "max_gap",
                "per_month",
                "policy",
                "term_discounts",
                "pack",
                "step",
                "minimum",
                "cycle",
                "requires",
            ])?;
            // The other prepaid keys only matter to orders, and those are rejected row by row.
            fields.refuse_unsupported(&["step", "minimum", "cycle", "requires"])?;
            let (metering, prices) = match (fields.get("per_hour"), fields.get("per_unit")) {
                (Some(_), Some(second)) => return Err(second.fault("a product has `per_hour` or `per_unit`, not both")),
                (Some(prices), None) => (Some(Metering::Duration), read_prices(prices, zone)?),
                (None, Some(prices)) => (Some(Metering::Volume), read_prices(prices, zone)?),
                (None, None) if fields.get("per_month").is_some() => (None, Vec::new()),
                (None, None) => {
                    return Err(id.fault(format!("`{}` has no price; give it `per_hour` or `per_unit`", id.name()?)));
                }
            };
            let text = |key: &str| fields.optional(key, Node::name);
            let product = Product {
                service: text("service")?.unwrap_or_default(),
                spec: text("spec")?.unwrap_or(id.name()?),
                item: text("item")?.unwrap_or_default(),
                unit: text("unit")?.unwrap_or_default(),
                metering,
                prices,
                max_gap_seconds: fields.optional("max_gap", max_gap)?.unwrap_or(default_gap),
                sample_seconds: fields.optional("sample_period", sample_period)?.unwrap_or(default_period),
            };
            catalog.products.insert(id.name()?, product);
        }
        if let Some(list) = config.section("discounts") {
            catalog.discounts = catalog.read_discounts(list, zone)?;
        }
        Ok(catalog)
    }

    pub(super) fn known_product(&self, node: &Node) -> Checked<String> {
        let id = node.name()?;
        if self.products.contains_key(&id) {
            return Ok(id);
        }
        Err(node
            .fault(format!("unknown product `{id}`{}", did_you_mean(&id, self.products.keys().map(String::as_str)))))
    }

    fn read_discounts(&self, list: &Node, zone: Zone) -> Checked<Vec<Discount>> {
        let mut discounts = Vec::new();
        let mut taken: HashMap<_, Vec<(Period, usize)>> = HashMap::new();
        for node in list.list()? {
            let fields = node.fields(&["account", "product", "percent", "from", "until"])?;
            let time = |key: &str| fields.optional(key, |node| node.time(zone));
            let percent = fields.required("percent")?;
            let discount = Discount {
                account: fields.optional("account", Node::name)?,
                product: fields.optional("product", |node| self.known_product(node))?,
                percent: Percent::new(percent.decimal()?).map_err(|cause| percent.fault(cause))?,
                period: Period::new(time("from")?.unwrap_or(0), time("until")?.unwrap_or(Period::FOREVER)),
            };
            if discount.period.is_empty() {
                return Err(node.fault("a discount's `until` must be after its `from`"));
            }
            let rivals = taken.entry((discount.account.clone(), discount.product.clone())).or_default();
            if let Some((_, line)) = rivals.iter().find(|(period, _)| period.overlaps(discount.period)) {
                return Err(node.fault(format!(
                    "this discount and the one on line {line} are for the same account and product at the same time; \
                     separate them with `from` and `until`"
                )));
            }
            rivals.push((discount.period, node.line));
            discounts.push(discount);
        }
        Ok(discounts)
    }
}

fn read_prices(node: &Node, zone: Zone) -> Checked<Vec<DatedPrice>> {
    let price = |node: &Node| UnitPrice::new(node.decimal()?).map_err(|cause| node.fault(cause));
    if node.is_text() || node.is_null() {
        return Ok(vec![DatedPrice { from: 0, price: price(node)? }]);
    }
    let mut prices = BTreeMap::new();
    for entry in node.one_or_many() {
        let fields = entry.fields(&["price", "from", "tiers"])?;
        fields.refuse_unsupported(&["tiers"])?;
        let from = fields.optional("from", |node| node.time(zone))?.unwrap_or(0);
        if prices.insert(from, price(fields.required("price")?)?).is_some() {
            return Err(entry.fault("two prices start at the same time; give each its own `from`"));
        }
    }
    if prices.is_empty() {
        return Err(node.fault("the list of prices is empty"));
    }
    Ok(prices.into_iter().map(|(from, price)| DatedPrice { from, price }).collect())
}
