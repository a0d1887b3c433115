//! Products, prices and discounts: the part of the config that a settled hour keeps.

use std::collections::{BTreeMap, HashMap};

use serde::{Deserialize, Serialize};

use super::policy::Policies;
use super::product::{Product, ProductReader, max_gap, sample_period};
use super::yaml::{Checked, Fields, Node};
use crate::base::calendar::{Period, Zone};
use crate::base::money::Percent;
use crate::base::text::did_you_mean;

/// The state stores this as JSON, so a new field needs a default.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Catalog {
    pub products: BTreeMap<String, Product>,
    pub discounts: Vec<Discount>,
    pub carries_round_off: bool,
    /// It decides when an hour's payables draw on vouchers.
    pub settle_delay_seconds: i64,
    #[serde(default)]
    pub(crate) edition: Edition,
}

/// Which rules a catalog is billed by. What was settled under a faulty rule must still follow from its records.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Edition {
    /// That of the state formats 1 and 2.
    #[default]
    First,
    /// A step's seconds go through the tiers, frozen usage draws on no cover, and a used pack does not come back.
    Second,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Discount {
    pub account: Option<String>,
    pub product: Option<String>,
    pub percent: Percent,
    pub period: Period,
}

impl Catalog {
    pub(super) fn read(config: &Fields, zone: Zone, settle_delay_seconds: i64, policies: &Policies) -> Checked<Self> {
        let entries = config.required("products")?.entries()?;
        let reader = ProductReader {
            zone,
            settle_delay_seconds,
            max_gap_seconds: config.optional("max_gap", |node| max_gap(node, settle_delay_seconds))?.unwrap_or(0),
            sample_seconds: config.optional("sample_period", sample_period)?.unwrap_or(1),
            policies,
            all: entries
                .iter()
                .map(|(id, node)| Ok((id.name()?, ProductReader::fields(node)?)))
                .collect::<Checked<_>>()?,
        };
        let products =
            entries.iter().map(|(id, node)| Ok((id.name()?, reader.read(id, &ProductReader::fields(node)?)?)));
        let rounding = config.optional("rounding", |node| node.choice(&[("truncate", false), ("carry", true)]))?;
        let mut catalog = Self {
            products: products.collect::<Checked<_>>()?,
            discounts: Vec::new(),
            carries_round_off: rounding.unwrap_or(false),
            settle_delay_seconds,
            edition: Edition::Second,
        };
        if let Some(list) = config.section("discounts") {
            catalog.discounts = catalog.read_discounts(list, zone)?;
        }
        Ok(catalog)
    }

    pub(crate) fn differs_only_in_edition(&self, other: &Self) -> bool {
        self.edition != other.edition && *self == Self { edition: self.edition, ..other.clone() }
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
            let discount = Discount {
                account: fields.optional("account", Node::name)?,
                product: fields.optional("product", |node| self.known_product(node))?,
                percent: fields.required("percent")?.percent()?,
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
