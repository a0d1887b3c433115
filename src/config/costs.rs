//! Cost units, budgets, and what counts as an anomaly.

use std::str::FromStr;

use rust_decimal::Decimal;

use super::Catalog;
use super::yaml::{Checked, Fields, Node};
use crate::base::money::{Currency, Money};
use crate::base::text::{did_you_mean, excerpt};

pub const UNALLOCATED: &str = "unallocated";
const SPLITS: [&str; 3] = ["split_evenly", "split_by_shares", "split_by_cost"];

/// What costs are grouped and filtered by.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Dimension {
    Account,
    /// The account's parent, or else itself.
    Parent,
    Service,
    Product,
    BillingMode,
    Region,
    Project,
    Resource,
    CostUnit,
    /// The value of one tag.
    Tag(String),
    /// All the tags.
    Tags,
}

const DIMENSIONS: [(&str, Dimension); 10] = [
    ("account", Dimension::Account),
    ("parent", Dimension::Parent),
    ("service", Dimension::Service),
    ("product", Dimension::Product),
    ("billing_mode", Dimension::BillingMode),
    ("region", Dimension::Region),
    ("project", Dimension::Project),
    ("resource", Dimension::Resource),
    ("cost_unit", Dimension::CostUnit),
    ("tag", Dimension::Tags),
];

impl FromStr for Dimension {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if let Some(key) = text.strip_prefix("tag:").filter(|key| !key.is_empty()) {
            return Ok(Self::Tag(key.to_owned()));
        }
        let name = text.replace('-', "_");
        let name = [("parent_account", "parent"), ("tags", "tag"), ("mode", "billing_mode")]
            .into_iter()
            .find_map(|(other, own)| (other == name).then_some(own))
            .unwrap_or(name.trim_end_matches("_id"));
        DIMENSIONS.into_iter().find(|(own, _)| *own == name).map(|(_, dimension)| dimension).ok_or_else(|| {
            let names = DIMENSIONS.map(|(name, _)| name);
            format!("`{}` is none of {} and tag:KEY{}", excerpt(text), names.join(", "), did_you_mean(text, names))
        })
    }
}

/// Each dimension must have one of its values.
pub type Filter = Vec<(Dimension, Vec<String>)>;

#[derive(Clone, Debug, Default)]
pub struct CostUnit {
    pub name: String,
    /// It collects what any of them matches, and no earlier unit has.
    pub rules: Vec<Filter>,
    /// The places of the units that share its cost, each with its weight. With none, the weight is the unit's own cost.
    pub receivers: Vec<(usize, Option<i128>)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BudgetPeriod {
    Day,
    Months(i64),
}

#[derive(Clone, Debug)]
pub struct Budget {
    pub name: String,
    /// A usage is held as an amount is, to 8 places.
    pub limit: Money,
    pub is_usage: bool,
    pub period: BudgetPeriod,
    pub scope: Filter,
    /// Percentages in rising order: of the actual figure, and of the forecast.
    pub thresholds: [Vec<u32>; 2],
}

#[derive(Clone, Debug)]
pub struct Costing {
    /// The last is for what no rule claims.
    pub units: Vec<CostUnit>,
    pub budgets: Vec<Budget>,
    /// A day is no anomaly unless it is this much, and this many percent, off the usual.
    pub least_change: Money,
    pub least_percent: u32,
}

impl Costing {
    pub(super) fn read(config: &Fields, catalog: &Catalog, currency: &Currency) -> Checked<Self> {
        let entries = |key: &str| config.section(key).map(Node::entries).transpose().map(Option::unwrap_or_default);
        let mut names = entries("cost_units")?.iter().map(|(name, _)| name.name()).collect::<Checked<Vec<_>>>()?;
        names.push(UNALLOCATED.into());
        let reader = Reader { catalog, currency, units: entries("cost_units")?, names };
        let mut units = reader.units.iter().map(|(name, node)| reader.unit(name, node)).collect::<Checked<Vec<_>>>()?;
        units.push(CostUnit { name: UNALLOCATED.into(), ..CostUnit::default() });
        let budgets =
            entries("budgets")?.iter().map(|(name, node)| reader.budget(name, node)).collect::<Checked<_>>()?;
        let mut costing = Self { units, budgets, least_change: Money::from_units(1_000_000_000), least_percent: 50 };
        if let Some(node) = config.section("anomalies") {
            let fields = node.fields(&["least_change", "least_percent"])?;
            costing.least_change =
                fields.optional("least_change", |node| node.amount(currency))?.unwrap_or(costing.least_change);
            costing.least_percent = fields.optional("least_percent", percentage)?.unwrap_or(costing.least_percent);
        }
        Ok(costing)
    }
}

fn percentage(node: &Node) -> Checked<u32> {
    let number = node.text()?.trim_end_matches('%').parse().ok().filter(|own| (1..=10_000).contains(own));
    number.ok_or_else(|| node.expected("a whole percentage from 1 to 10000"))
}

/// To 8 places.
fn size(node: &Node) -> Checked<Money> {
    let number = Some(node.decimal()?).filter(|own| *own > Decimal::ZERO && *own <= Decimal::from(10_u64.pow(18)));
    number.and_then(Money::from_decimal).ok_or_else(|| node.expected("a number above 0, with at most 8 decimal places"))
}

struct Reader<'a> {
    catalog: &'a Catalog,
    currency: &'a Currency,
    units: &'a [(Node, Node)],
    names: Vec<String>,
}

impl Reader<'_> {
    fn filter(&self, node: &Node) -> Checked<Filter> {
        let value = |dimension: &Dimension, node: &Node| match dimension {
            Dimension::BillingMode => {
                node.choice(&["pay-per-use", "prepaid"].map(|mode| (mode, mode))).map(str::to_owned)
            }
            Dimension::Product => self.catalog.known_product(node),
            Dimension::Service => self.service(node),
            Dimension::CostUnit => match self.place(node)? {
                place if self.is_split(place) => {
                    Err(node.fault("that unit is split, so it keeps no cost; name its receivers"))
                }
                place => Ok(self.names[place].clone()),
            },
            _ => node.text().map(str::to_owned),
        };
        let condition = |(key, values): &(Node, Node)| {
            let dimension = key.parsed()?;
            if values.one_or_many().is_empty() {
                return Err(values.fault("an empty list would match nothing"));
            }
            let values = values.one_or_many().iter().map(|own| value(&dimension, own)).collect::<Checked<_>>()?;
            Ok((dimension, values))
        };
        node.entries()?.iter().map(condition).collect()
    }

    fn service(&self, node: &Node) -> Checked<String> {
        let (name, known) = (node.text()?, self.catalog.products.values().map(|own| own.service.as_str()));
        if known.clone().any(|own| own == name) {
            return Ok(name.to_owned());
        }
        Err(node.fault(format!("no product has the service `{name}`{}", did_you_mean(name, known))))
    }

    fn is_split(&self, place: usize) -> bool {
        let keys = self.units.get(place).and_then(|(_, node)| node.entries().ok()).unwrap_or_default();
        keys.iter().any(|(key, _)| key.text().is_ok_and(|key| SPLITS.contains(&key)))
    }

    fn place(&self, node: &Node) -> Checked<usize> {
        let name = node.name()?;
        let unknown = || {
            node.fault(format!(
                "unknown cost unit `{name}`{}",
                did_you_mean(&name, self.names.iter().map(String::as_str))
            ))
        };
        self.names.iter().position(|own| *own == name).ok_or_else(unknown)
    }

    fn unit(&self, name: &Node, node: &Node) -> Checked<CostUnit> {
        let mut unit = CostUnit { name: name.name()?, ..CostUnit::default() };
        if unit.name == UNALLOCATED {
            return Err(name.fault("that name is for what no unit claims; a last unit with `match: {}` takes it all"));
        } else if node.is_null() {
            return Ok(unit);
        }
        let fields = node.fields(&[&["match"][..], &SPLITS].concat())?;
        unit.rules = fields
            .get("match")
            .map_or(&[][..], Node::one_or_many)
            .iter()
            .map(|own| self.filter(own))
            .collect::<Checked<_>>()?;
        if unit.rules.iter().flatten().any(|(dimension, _)| *dimension == Dimension::CostUnit) {
            return Err(node.fault("a cost unit cannot match by cost unit"));
        }
        let mut splits = SPLITS.into_iter().filter_map(|key| Some((key, fields.get(key)?)));
        let receivers = match (splits.next(), splits.next()) {
            (None, _) => Vec::new(),
            (_, Some((_, other))) => return Err(other.fault("a cost unit is split in one way only")),
            (Some(("split_by_shares", shares)), _) => shares
                .entries()?
                .iter()
                .map(|(name, share)| Ok((name, Some(size(share)?.units()))))
                .collect::<Checked<_>>()?,
            (Some((key, names)), _) => {
                names.one_or_many().iter().map(|name| (name, (key == SPLITS[0]).then_some(1))).collect()
            }
        };
        for (name, weight) in receivers {
            let place = self.place(name)?;
            if self.is_split(place) || unit.receivers.iter().any(|&(other, _)| other == place) {
                return Err(name.fault("a receiver must be named once, and not be split itself"));
            }
            unit.receivers.push((place, weight));
        }
        Ok(unit)
    }

    fn budget(&self, name: &Node, node: &Node) -> Checked<Budget> {
        use BudgetPeriod::{Day, Months};
        let fields = node.fields(&["amount", "usage", "period", "scope", "alert_actual", "alert_forecast"])?;
        let scope = fields.optional("scope", |node| self.filter(node))?.unwrap_or_default();
        let products = scope.iter().filter(|(dimension, _)| *dimension == Dimension::Product).flat_map(|(_, own)| own);
        let units = std::collections::BTreeSet::from_iter(
            products.filter_map(|own| self.catalog.products.get(own)).map(|own| (own.metering, &own.unit)),
        );
        let limit = match (fields.get("amount"), fields.get("usage")) {
            (Some(amount), None) => amount.amount(self.currency).and_then(|_| size(amount))?,
            (None, Some(usage)) if units.len() == 1 => size(usage)?,
            (None, Some(usage)) => {
                return Err(
                    usage.fault("a budget of usage needs `product` in its `scope`, naming products of one unit")
                );
            }
            _ => return Err(node.fault("a budget has either an `amount` or a `usage`")),
        };
        let thresholds = |key: &str| {
            let given = fields.section(key).map_or(&[][..], Node::one_or_many).iter().map(percentage);
            Ok(Vec::from_iter(given.collect::<Checked<std::collections::BTreeSet<_>>>()?))
        };
        let is_silent = fields.get("alert_actual").or(fields.get("alert_forecast")).is_none();
        let periods = [
            ("day", Day),
            ("month", Months(1)),
            ("quarter", Months(3)),
            ("year", Months(12)),
            ("daily", Day),
            ("monthly", Months(1)),
            ("quarterly", Months(3)),
            ("yearly", Months(12)),
        ];
        Ok(Budget {
            name: name.name()?,
            limit,
            is_usage: fields.get("usage").is_some(),
            period: fields.optional("period", |node| node.choice(&periods))?.unwrap_or(Months(1)),
            scope,
            thresholds: [
                if is_silent { vec![100] } else { thresholds("alert_actual")? },
                thresholds("alert_forecast")?,
            ],
        })
    }
}
