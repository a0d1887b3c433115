//! One product: its prices, and what it grants and demands.

use std::collections::BTreeMap;

use rust_decimal::Decimal;
use serde::{Deserialize, Serialize};

use super::Aggregate;
use super::policy::{Policies, Policy};
use super::prices::{DatedPrice, read_prices};
use super::yaml::{Checked, Fields, Node};
use crate::base::calendar::{DAY_SECONDS, Month, Period, Timestamp, Zone};
use crate::base::money::{Fraction, Percent, Quantity, UnitPrice};
use crate::base::text::{did_you_mean, nearest};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Metering {
    /// Priced `per_hour`.
    Duration,
    /// Priced `per_unit`.
    Volume,
}

/// A cycle that is longer than the hour.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Cycle {
    Day,
    Month,
}

impl Cycle {
    pub fn around(self, time: Timestamp, zone: Zone) -> Period {
        match self {
            Self::Day => zone.day_of(time),
            Self::Month => Month::of(time, zone).period(zone),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Lowering {
    Allow,
    Refuse,
    /// No lower than the count in use that the order reports.
    ToInUse,
}

/// Amounts of volume products, each in its own unit.
pub type Volumes = BTreeMap<String, Quantity>;

/// The state stores this as JSON, so a new field needs a default.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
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
    /// Without one, each change of quantity starts a new line.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub aggregate: Option<Aggregate>,
    pub step_seconds: Option<i64>,
    pub minimum: Option<UnitPrice>,
    pub cycle: Option<Cycle>,
    /// One of these must be live in the account.
    pub requires: Vec<String>,
    /// Both are for each unit of its quantity.
    pub daily_allowance: Volumes,
    pub daily_quota: Volumes,
    pub prepaid: Option<Prepaid>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Prepaid {
    pub per_month: Vec<DatedPrice>,
    pub policy: Policy,
    /// By the least number of months.
    pub term_discounts: BTreeMap<u32, Percent>,
    pub lowering: Lowering,
    /// Its quantity may not be below this product's, on the same subscription.
    pub at_least: Option<String>,
    pub pack: Volumes,
    pub family: String,
    /// What its resource falls to when it is released.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fallback: Option<String>,
}

impl Product {
    /// One that has a monthly price and nothing else.
    pub(crate) fn prepaid(id: &str, per_month: DatedPrice, policy: Policy) -> Self {
        let (term_discounts, at_least, pack, family, fallback) = Default::default();
        let prepaid = Prepaid {
            per_month: vec![per_month],
            policy,
            term_discounts,
            lowering: Lowering::Allow,
            at_least,
            pack,
            family,
            fallback,
        };
        Self { spec: id.to_owned(), prepaid: Some(prepaid), ..Self::default() }
    }
}

impl Prepaid {
    pub fn term_discount(&self, months: u32) -> Percent {
        self.term_discounts.range(..=months).next_back().map(|(_, &percent)| percent).unwrap_or_default()
    }
}

pub(super) fn sample_period(node: &Node) -> Checked<u16> {
    let seconds = u16::try_from(node.duration_seconds()?).ok().filter(|seconds| (1..=3600).contains(seconds));
    seconds.ok_or_else(|| node.expected("a sample period from 1s to 1h"))
}

/// A gap is only known once the sample after it has arrived.
pub(super) fn max_gap(node: &Node, settle_delay_seconds: i64) -> Checked<i64> {
    let too_long =
        || node.fault(format!("`max_gap` must not be longer than `settle_delay`, which is {settle_delay_seconds}s"));
    Some(node.duration_seconds()?).filter(|&seconds| seconds <= settle_delay_seconds).ok_or_else(too_long)
}

const KEYS: [&str; 9] =
    ["service", "spec", "item", "unit", "per_hour", "per_unit", "per_month", "sample_period", "max_gap"];
const USAGE_KEYS: [&str; 7] = ["aggregate", "step", "minimum", "cycle", "requires", "daily_allowance", "daily_quota"];
const PREPAID_KEYS: [&str; 7] =
    ["policy", "term_discounts", "lower_quantity", "at_least", "pack", "family", "fallback"];

pub(super) struct ProductReader<'a> {
    pub zone: Zone,
    pub settle_delay_seconds: i64,
    pub max_gap_seconds: i64,
    pub sample_seconds: u16,
    pub policies: &'a Policies,
    /// Products refer to one another in any order.
    pub all: BTreeMap<String, Fields<'a>>,
}

impl<'a> ProductReader<'a> {
    pub fn fields(node: &'a Node) -> Checked<Fields<'a>> {
        node.fields(&[&KEYS[..], &USAGE_KEYS, &PREPAID_KEYS].concat())
    }

    pub fn read(&self, id: &Node, fields: &Fields) -> Checked<Product> {
        let (metering, prices) = match (fields.get("per_hour"), fields.get("per_unit")) {
            (Some(_), Some(second)) => return Err(second.fault("a product has `per_hour` or `per_unit`, not both")),
            (Some(prices), None) => (Some(Metering::Duration), read_prices(prices, self.zone, Some(hours))?),
            (None, Some(prices)) => {
                let unit = fields.optional("unit", Node::name)?.unwrap_or_default();
                (Some(Metering::Volume), read_prices(prices, self.zone, Some(|node: &Node| volume(node, &unit)))?)
            }
            (None, None) if fields.get("per_month").is_some() => (None, Vec::new()),
            (None, None) => {
                let keys = "`per_hour`, `per_unit` or `per_month`";
                return Err(id.fault(format!("`{}` has no price; give it {keys}", id.name()?)));
            }
        };
        for (keys, price, has_price) in [
            (&["step", "minimum"][..], "`per_hour`", metering == Some(Metering::Duration)),
            (&["cycle"], "`per_hour` or `per_unit`", metering.is_some()),
            (&PREPAID_KEYS, "`per_month`", fields.get("per_month").is_some()),
        ] {
            if let Some((key, node)) = keys.iter().find_map(|key| Some((key, fields.get(key).filter(|_| !has_price)?)))
            {
                return Err(node.fault(format!("`{key}` needs a {price} price")));
            }
        }
        let text = |key: &str| fields.optional(key, Node::name);
        let step = |node: &Node| {
            let seconds = Some(node.duration_seconds()?).filter(|seconds| (1..=31 * DAY_SECONDS).contains(seconds));
            seconds.ok_or_else(|| node.expected("a step from 1s to 31d"))
        };
        let cycles = [("hour", None), ("day", Some(Cycle::Day)), ("month", Some(Cycle::Month))];
        let bases = fields.get("requires").map_or(&[][..], Node::one_or_many);
        let gap = fields.optional("max_gap", |node| max_gap(node, self.settle_delay_seconds))?;
        Ok(Product {
            service: text("service")?.unwrap_or_default(),
            spec: text("spec")?.unwrap_or(id.name()?),
            item: text("item")?.unwrap_or_default(),
            unit: text("unit")?.unwrap_or_default(),
            aggregate: Aggregate::read(fields, metering, &prices)?,
            metering,
            prices,
            max_gap_seconds: gap.unwrap_or(self.max_gap_seconds),
            sample_seconds: fields.optional("sample_period", sample_period)?.unwrap_or(self.sample_seconds),
            step_seconds: fields.optional("step", step)?,
            minimum: fields.optional("minimum", Node::price)?,
            cycle: fields.optional("cycle", |node| node.choice(&cycles))?.flatten(),
            requires: bases.iter().map(|node| self.base(node)).collect::<Checked<_>>()?,
            daily_allowance: self.volumes(fields.section("daily_allowance"), false)?,
            daily_quota: self.volumes(fields.section("daily_quota"), false)?,
            prepaid: fields.optional("per_month", |prices| self.read_prepaid(prices, fields))?,
        })
    }

    fn read_prepaid(&self, prices: &Node, fields: &Fields) -> Checked<Prepaid> {
        let terms = fields.section("term_discounts").map(Node::entries).transpose()?.unwrap_or_default();
        let term = |(months, percent): &(Node, Node)| Ok((months.whole_number(1..=1200)?, percent.percent()?));
        let floors = [("allow", Lowering::Allow), ("refuse", Lowering::Refuse), ("to-in-use", Lowering::ToInUse)];
        Ok(Prepaid {
            per_month: read_prices(prices, self.zone, None::<fn(&Node) -> _>)?,
            policy: fields
                .optional("policy", |node| self.policies.named(node))?
                .unwrap_or_else(|| self.policies.usual()),
            term_discounts: terms.iter().map(term).collect::<Checked<_>>()?,
            lowering: fields.optional("lower_quantity", |node| node.choice(&floors))?.unwrap_or(Lowering::Allow),
            at_least: fields.optional("at_least", |node| self.known(node))?.map(|(name, _)| name),
            pack: self.volumes(fields.section("pack"), true)?,
            family: fields.optional("family", Node::name)?.unwrap_or_default(),
            fallback: fields.optional("fallback", |node| self.known(node))?.map(|(name, _)| name),
        })
    }

    fn known(&self, node: &Node) -> Checked<(String, &Fields<'a>)> {
        let name = node.name()?;
        let hint = did_you_mean(&name, self.all.keys().map(String::as_str));
        let fields = self.all.get(&name).ok_or_else(|| node.fault(format!("unknown product `{name}`{hint}")))?;
        Ok((name, fields))
    }

    /// One of the products that an add-on requires.
    fn base(&self, node: &Node) -> Checked<String> {
        let (name, fields) = self.known(node)?;
        if fields.get("aggregate").is_some() {
            return Err(node.fault(format!(
                "`{name}` has an `aggregate`, so it is billed by its readings and cannot be the base of an add-on"
            )));
        }
        Ok(name)
    }

    /// A pack may hold what is not metered here, unless its name looks like a slip.
    fn volumes(&self, node: Option<&Node>, is_pack: bool) -> Checked<Volumes> {
        let read = |(product, amount): &(Node, Node)| {
            let name = product.name()?;
            let metered = self.all.iter().filter(|(_, fields)| fields.get("per_unit").is_some());
            if is_pack
                && !self.all.contains_key(&name)
                && nearest(&name, metered.map(|(name, _)| name.as_str())).is_none()
            {
                return Ok((name, volume(amount, "")?));
            }
            let (name, fields) = self.known(product)?;
            fields.get("per_unit").ok_or_else(|| product.fault(format!("`{name}` is not priced `per_unit`")))?;
            Ok((name, volume(amount, &fields.optional("unit", Node::name)?.unwrap_or_default())?))
        };
        node.map(Node::entries).transpose()?.unwrap_or_default().iter().map(read).collect()
    }
}

fn number(text: &str) -> Option<Quantity> {
    Quantity::ONE.scaled(Decimal::from_str_exact(text.trim()).ok()?).filter(|&quantity| quantity <= Quantity::LIMIT)
}

/// A number in `unit`, or with a unit of its own that converts to it.
fn volume(node: &Node, unit: &str) -> Checked<Quantity> {
    let text = node.text()?;
    let (digits, own_unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let bytes = |unit: &str| {
        let power = ["B", "KB", "MB", "GB", "TB", "PB"]
            .iter()
            .position(|known| known.eq_ignore_ascii_case(&unit.replace('i', "")));
        power.map(|power| 1024_i64.pow(power as u32))
    };
    let factor =
        match own_unit.is_empty() || own_unit.trim_end_matches('s').eq_ignore_ascii_case(unit.trim_end_matches('s')) {
            true => Some(Fraction::whole(1)),
            false => bytes(own_unit).zip(bytes(unit)).map(|(own, wanted)| Fraction::new(own, wanted)),
        };
    let expected = if unit.is_empty() { "a plain number".to_owned() } else { format!("an amount of {unit}") };
    number(digits)
        .zip(factor)
        .and_then(|(amount, factor)| factor.of_quantity(amount))
        .ok_or_else(|| node.expected(&expected))
}

/// A number of hours, or a duration, as seconds.
fn hours(node: &Node) -> Checked<Quantity> {
    match number(node.text()?).map(|hours| hours.saturating_mul(Quantity::whole(3600))) {
        Some(seconds) if seconds.to_whole().is_some_and(|seconds| seconds <= u32::MAX.into()) => Ok(seconds),
        Some(_) => Err(node.expected("a number of hours that is whole seconds, within 100 years")),
        None => node.duration_seconds().map(|seconds| Quantity::whole(seconds as u64)),
    }
}
