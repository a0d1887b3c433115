//! A price, with its dates and tiers.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::yaml::{Checked, Node};
use crate::base::calendar::{Timestamp, Zone};
use crate::base::money::{Quantity, UnitPrice};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DatedPrice {
    pub from: Timestamp,
    /// That of the first tier.
    pub price: UnitPrice,
    /// The later tiers: where each starts, in units of volume or in seconds, and its price.
    pub tiers: Vec<(Quantity, UnitPrice)>,
}

impl DatedPrice {
    pub fn always(price: UnitPrice) -> Self {
        Self { from: 0, price, tiers: Vec::new() }
    }

    /// The one in force at `time`, or else the first.
    pub fn at(prices: &[Self], time: Timestamp) -> Option<&Self> {
        prices.get(prices.partition_point(|dated| dated.from <= time).saturating_sub(1))
    }

    pub fn all_tiers(&self) -> impl Iterator<Item = UnitPrice> {
        [self.price].into_iter().chain(self.tiers.iter().map(|&(_, price)| price))
    }

    /// For what comes after `reached`: its tier's number and price, and where that tier ends.
    pub fn tier(&self, reached: Quantity) -> (usize, UnitPrice, Option<Quantity>) {
        let number = self.tiers.partition_point(|&(start, _)| start <= reached);
        let price = number.checked_sub(1).map_or(self.price, |index| self.tiers[index].1);
        (number, price, self.tiers.get(number).map(|&(start, _)| start))
    }
}

/// `bound` reads where a tier ends. Without it there are no tiers.
pub(super) fn read_prices(
    node: &Node,
    zone: Zone,
    bound: Option<impl Fn(&Node) -> Checked<Quantity>>,
) -> Checked<Vec<DatedPrice>> {
    if node.is_text() || node.is_null() {
        return Ok(vec![DatedPrice::always(node.price()?)]);
    }
    let mut prices = BTreeMap::new();
    for entry in node.one_or_many() {
        let fields = entry.fields(&["price", "from", "tiers"])?;
        let mut dated = match (fields.get("tiers"), &bound) {
            (None, _) => DatedPrice::always(fields.required("price")?.price()?),
            (Some(tiers), Some(bound)) if fields.get("price").is_none() => read_tiers(tiers, bound)?,
            (Some(tiers), Some(_)) => return Err(tiers.fault("give `price` or `tiers`, not both")),
            (Some(tiers), None) => return Err(tiers.fault("a `per_month` price cannot have tiers")),
        };
        dated.from = fields.optional("from", |node| node.time(zone))?.unwrap_or(0);
        if prices.insert(dated.from, dated).is_some() {
            return Err(entry.fault("two prices start at the same time; give each its own `from`"));
        }
    }
    if prices.is_empty() {
        return Err(node.fault("the list of prices is empty"));
    }
    Ok(prices.into_values().collect())
}

fn read_tiers(list: &Node, bound: impl Fn(&Node) -> Checked<Quantity>) -> Checked<DatedPrice> {
    let (mut tiers, mut start) = (Vec::new(), Some(Quantity::ZERO));
    for node in list.list()? {
        let fields = node.fields(&["up_to", "price"])?;
        let end = fields.optional("up_to", &bound)?;
        let Some(own_start) = start.filter(|&start| end.is_none_or(|end| end > start)) else {
            return Err(node.fault("each tier but the last needs an `up_to` that is above the one before"));
        };
        tiers.push((own_start, fields.required("price")?.price()?));
        start = end;
    }
    if start.is_some() {
        return Err(list.fault("the last tier must have no `up_to`, so that all usage has a price"));
    }
    Ok(DatedPrice { from: 0, price: tiers.remove(0).1, tiers })
}
