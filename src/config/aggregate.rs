//! How readings that change all the time become one billed quantity.

use serde::{Deserialize, Serialize};

use super::yaml::{Checked, Fault, Fields, Node};
use super::{DatedPrice, Metering};

/// The names are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Aggregate {
    /// Each reading is billed for the seconds that it lasts.
    Average,
    /// The highest reading is billed for all the seconds that had one.
    Max,
}

/// Each as the config writes it.
const NAMES: &[(&str, Aggregate)] = &[("average", Aggregate::Average), ("max", Aggregate::Max)];

/// These go by one unchanging quantity, which readings do not have.
const NEEDS_A_CONFIGURATION: [&str; 4] = ["step", "requires", "daily_allowance", "daily_quota"];

impl Aggregate {
    /// Reads a product's `aggregate`, and refuses the settings that cannot go with it.
    pub(super) fn read(product: &Fields, metering: Option<Metering>, prices: &[DatedPrice]) -> Checked<Option<Self>> {
        let Some(node) = product.get("aggregate") else {
            return Ok(None);
        };
        if metering != Some(Metering::Duration) {
            let hint = if metering.is_some() { "; a `per_unit` product is billed by its sum" } else { "" };
            return Err(node.fault(format!("`aggregate` needs a `per_hour` price{hint}")));
        }
        let aggregate = node.choice(NAMES)?;
        if prices.iter().any(|price| !price.tiers.is_empty()) {
            return Err(clash(node, "tiers"));
        }
        match NEEDS_A_CONFIGURATION.into_iter().find(|key| product.get(key).is_some()) {
            Some(key) => Err(clash(node, key)),
            None => Ok(Some(aggregate)),
        }
    }
}

fn clash(node: &Node, key: &str) -> Fault {
    node.fault(format!(
        "`aggregate` cannot go with `{key}`, which goes by a span of one unchanging quantity; leave out one of the two"
    ))
}
