//! The rules that make a line depend on more than its own hour and resource.
//!
//! Each declares its scope and when it resets. Those two decide what state is kept, and what a late record makes a
//! run rate again.

use std::collections::BTreeMap;

use crate::base::calendar::{BILLABLE, Period, Timestamp, Zone};
use crate::config::{Catalog, Cycle, Metering, Product};

/// Whose usage a rule looks at, from the narrowest to the widest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Scope {
    /// The running time of one resource.
    Resource,
    /// One account's volume of one product.
    Product,
    /// Everything in one account, its money too.
    Account,
}

/// When a rule forgets what came before, from the soonest to the latest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reset {
    Day,
    Month,
    /// With the term of a subscription.
    Term,
    Never,
}

impl Reset {
    /// The end of the time in which usage that ends at `end` can still decide a line.
    pub fn after(self, end: Timestamp, zone: Zone) -> Timestamp {
        match self {
            _ if end >= BILLABLE.end => Period::FOREVER,
            Self::Day => Cycle::Day.around(end - 1, zone).end,
            Self::Month => Cycle::Month.around(end - 1, zone).end,
            Self::Term | Self::Never => Period::FOREVER,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Rule {
    RunningTimeTiers,
    VolumeTiers,
    Step,
    Minimum,
    Cycle(Cycle, Metering),
    NeedsBase,
    Allowance,
    Quota,
    Pack,
}

/// How far the rules of a product reach, all taken together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reach {
    pub scope: Scope,
    pub reset: Reset,
}

impl Reach {
    /// As far as either reaches.
    pub fn with(self, other: Self) -> Self {
        Self { scope: self.scope.max(other.scope), reset: self.reset.max(other.reset) }
    }
}

impl Rule {
    fn scope(self) -> Scope {
        match self {
            Self::RunningTimeTiers | Self::Step | Self::Minimum | Self::Cycle(_, Metering::Duration) => Scope::Resource,
            Self::VolumeTiers | Self::Cycle(_, Metering::Volume) => Scope::Product,
            Self::NeedsBase | Self::Allowance | Self::Quota | Self::Pack => Scope::Account,
        }
    }

    fn reset(self) -> Reset {
        match self {
            Self::Cycle(Cycle::Day, _) | Self::Allowance | Self::Quota => Reset::Day,
            Self::Cycle(Cycle::Month, _) | Self::VolumeTiers => Reset::Month,
            Self::Pack => Reset::Term,
            Self::RunningTimeTiers | Self::Step | Self::Minimum | Self::NeedsBase => Reset::Never,
        }
    }

    /// Those that a product sets for its own usage.
    fn of(product: &Product, metering: Metering) -> Vec<Self> {
        let mut rules = Vec::new();
        if product.prices.iter().any(|price| !price.tiers.is_empty()) {
            rules.push(match metering {
                Metering::Duration => Self::RunningTimeTiers,
                Metering::Volume => Self::VolumeTiers,
            });
        }
        if product.step_seconds.is_some() {
            rules.push(Self::Step);
        }
        if product.minimum.is_some() {
            rules.push(Self::Minimum);
        }
        if let Some(cycle) = product.cycle {
            rules.push(Self::Cycle(cycle, metering));
        }
        if !product.requires.is_empty() {
            rules.push(Self::NeedsBase);
        }
        rules
    }
}

/// The reach of every product that has a rule in any of these catalogs.
pub fn reaches(catalogs: &[Catalog]) -> BTreeMap<(&str, Metering), Reach> {
    let mut reaches = BTreeMap::new();
    let mut add = |product, metering, rule: Rule| {
        let reach = Reach { scope: rule.scope(), reset: rule.reset() };
        let known = reaches.entry((product, metering)).or_insert(reach);
        *known = known.with(reach);
    };
    for (id, product) in catalogs.iter().flat_map(|catalog| &catalog.products) {
        if let Some(metering) = product.metering {
            for rule in Rule::of(product, metering) {
                add(id.as_str(), metering, rule);
            }
        }
        for volume in product.daily_allowance.keys() {
            add(volume.as_str(), Metering::Volume, Rule::Allowance);
        }
        for volume in product.daily_quota.keys() {
            add(volume.as_str(), Metering::Volume, Rule::Quota);
        }
        for volume in product.prepaid.iter().flat_map(|prepaid| prepaid.pack.keys()) {
            add(volume.as_str(), Metering::Volume, Rule::Pack);
        }
    }
    reaches
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Config;

    #[test]
    fn a_product_reaches_as_far_as_its_widest_and_longest_rule() {
        let text = "currency: USD
products:
  flat: {per_hour: 1}
  disk: {per_hour: 1, cycle: day}
  vm: {per_hour: 1, cycle: day, step: 1h, daily_allowance: {logs: 1}}
  logs: {per_unit: 1, cycle: month}
  traffic: {per_unit: {tiers: [{up_to: 1, price: 2}, {price: 1}]}}";
        let catalogs = [Config::from_yaml("config.yaml".as_ref(), text).unwrap().catalog];
        let found =
            Vec::from_iter(reaches(&catalogs).into_iter().map(|((id, _), reach)| (id, reach.scope, reach.reset)));
        let expected = [
            ("disk", Scope::Resource, Reset::Day),
            ("logs", Scope::Account, Reset::Month),
            ("traffic", Scope::Product, Reset::Month),
            ("vm", Scope::Resource, Reset::Never),
        ];
        assert_eq!(found, expected);
    }
}
