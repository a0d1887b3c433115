//! A month's charges with their cost units, and shared ones split to the cent.

use std::borrow::Cow;

use crate::base::calendar::{Month, Period, Timestamp};
use crate::base::money::Money;
use crate::config::{Config, Dimension, Filter};
use crate::query::charges::{Charges, Subject, parse_tags};

pub struct Allocated<'a> {
    config: &'a Config,
    pub month: Month,
    pub charges: Charges,
    /// The unit that collects each subject.
    units: Vec<usize>,
    /// For each unit, the units that pay for it.
    payers: Vec<Vec<Payer>>,
    /// For each subject, the sum of its unit's costs that comes before its own.
    offsets: Vec<Money>,
}

/// A unit that pays for some of another's costs, or for all of its own.
#[derive(Clone, Copy)]
struct Payer {
    unit: usize,
    weight: i128,
}

/// The share of a cost that falls to a filter.
#[derive(Clone, Copy)]
pub struct Share {
    part: i128,
    whole: i128,
}

impl Share {
    pub fn is_nothing(self) -> bool {
        self.part == 0
    }

    /// Whether it is neither nothing nor all.
    pub fn is_partial(self) -> bool {
        self.part != 0 && self.part != self.whole
    }

    /// It is cut toward zero.
    pub fn of(self, amount: Money) -> Money {
        if self.part == self.whole {
            amount
        } else {
            amount.share(Money::from_units(self.part), Money::from_units(self.whole))
        }
    }
}

/// Some of a subject's cost, at one time and in one unit.
pub struct Cell {
    pub subject: usize,
    pub unit: usize,
    pub period: Period,
    pub cost: Money,
}

fn value<'s>(config: &'s Config, subject: &'s Subject, unit: usize, dimension: &Dimension) -> Cow<'s, str> {
    Cow::Borrowed(match dimension {
        Dimension::Account => &subject.account,
        Dimension::Parent => config.accounts.parent(&subject.account),
        Dimension::Service => &subject.rate.service,
        Dimension::Product => &subject.rate.product,
        Dimension::BillingMode => subject.rate.basis.billing_mode(),
        Dimension::Region => &subject.place.region,
        Dimension::Project => &subject.place.project,
        Dimension::Resource => &subject.resource,
        Dimension::CostUnit => &config.costing.units[unit].name,
        Dimension::Tag(_) | Dimension::Tags if subject.place.tags.is_empty() => "",
        Dimension::Tag(key) => {
            let tag = parse_tags(&subject.place.tags).into_iter().rfind(|(name, _)| name == key);
            return tag.map(|(_, value)| value).unwrap_or_default().into();
        }
        Dimension::Tags => {
            let mut tags =
                Vec::from_iter(parse_tags(&subject.place.tags).iter().map(|(key, value)| format!("{key}={value}")));
            tags.sort();
            return tags.join(";").into();
        }
    })
}

/// An order for several products is one line, and belongs to each of them.
pub fn has_value(dimension: &Dimension, actual: &str, wanted: &str) -> bool {
    let separator = match dimension {
        Dimension::Product => '+',
        Dimension::Tags => ';',
        Dimension::Account
        | Dimension::Parent
        | Dimension::Service
        | Dimension::BillingMode
        | Dimension::Region
        | Dimension::Project
        | Dimension::Resource
        | Dimension::CostUnit
        | Dimension::Tag(_) => '\0',
    };
    wanted == actual || actual.split(separator).any(|part| part == wanted)
}

fn matches(config: &Config, subject: &Subject, unit: usize, filter: &Filter) -> bool {
    filter.iter().all(|(dimension, wanted)| {
        let actual = value(config, subject, unit, dimension);
        wanted.iter().any(|wanted| has_value(dimension, &actual, wanted))
    })
}

/// Splits by largest remainders, in steps of `cent`. Of equal remainders the first gets the odd one.
fn apportion(amount: Money, payers: &[Payer], cent: i128) -> Vec<Money> {
    let cents = amount.units().abs() / cent;
    let total_weight: i128 = payers.iter().map(|payer| payer.weight).sum();
    let mut shares = Vec::with_capacity(payers.len());
    let mut remainders = Vec::with_capacity(payers.len());
    for payer in payers {
        let (share, remainder) = (ethnum::I256::from(cents) * payer.weight).div_rem(total_weight.into());
        shares.push(share.as_i128());
        remainders.push(remainder.as_i128());
    }
    let mut by_remainder = Vec::from_iter(0..payers.len());
    by_remainder.sort_by_key(|&index| -remainders[index]);
    let odd_cents = cents - shares.iter().sum::<i128>();
    for index in by_remainder.into_iter().take(odd_cents as usize) {
        shares[index] += 1;
    }
    shares.into_iter().map(|share| Money::from_units(share * cent * amount.units().signum())).collect()
}

/// The first unit whose rules match, or else the last, which is for unallocated costs.
fn collecting_unit(config: &Config, subject: &Subject) -> usize {
    let units = &config.costing.units;
    let matching = units.iter().position(|unit| unit.rules.iter().any(|rule| matches(config, subject, 0, rule)));
    matching.unwrap_or(units.len() - 1)
}

/// A receiver without a fixed weight is weighed by what it has `collected`. If none has any weight, they share evenly.
fn payers_of(config: &Config, unit: usize, collected: &[Money]) -> Vec<Payer> {
    let receivers = &config.costing.units[unit].receivers;
    if receivers.is_empty() {
        return vec![Payer { unit, weight: 1 }];
    }
    let mut payers = Vec::new();
    for &(receiver, fixed_weight) in receivers {
        let weight = fixed_weight.unwrap_or(collected[receiver].units());
        if weight > 0 {
            payers.push(Payer { unit: receiver, weight });
        }
    }
    if payers.is_empty() {
        return receivers.iter().map(|&(receiver, _)| Payer { unit: receiver, weight: 1 }).collect();
    }
    payers
}

impl<'a> Allocated<'a> {
    /// Splits go by everyone's costs, even if only those of one `account` are kept.
    pub fn new(config: &'a Config, month: Month, charges: Charges, account: Option<&str>) -> Self {
        let subjects = &charges.subjects;
        let units = Vec::from_iter(subjects.iter().map(|subject| collecting_unit(config, subject)));
        let mut costs = vec![Money::ZERO; subjects.len()];
        for row in &charges.rows {
            costs[row.subject as usize] += row.amounts.times(row.hours.into()).payable;
        }

        // The order must not depend on how accounts are sharded.
        let mut order = Vec::from_iter(0..subjects.len());
        if config.costing.units.iter().any(|unit| !unit.receivers.is_empty()) {
            order.sort_by_key(|&index| &subjects[index].account);
        }
        let mut collected = vec![Money::ZERO; config.costing.units.len()];
        let mut offsets = vec![Money::ZERO; subjects.len()];
        for index in order {
            offsets[index] = collected[units[index]];
            collected[units[index]] += costs[index];
        }
        let payers = (0..collected.len()).map(|unit| payers_of(config, unit, &collected)).collect();
        let charges = charges.only(|subject| account.is_none_or(|id| *subject.account == *id));
        Self { config, month, charges, units, payers, offsets }
    }

    pub fn value(&self, subject: usize, unit: usize, dimension: &Dimension) -> Cow<'_, str> {
        value(self.config, &self.charges.subjects[subject], unit, dimension)
    }

    pub fn matches(&self, subject: usize, unit: usize, filter: &Filter) -> bool {
        matches(self.config, &self.charges.subjects[subject], unit, filter)
    }

    /// The share of a subject's cost that falls to the filter.
    pub fn share(&self, subject: usize, filter: &Filter) -> Share {
        let mut share = Share { part: 0, whole: 0 };
        for payer in &self.payers[self.units[subject]] {
            share.whole += payer.weight;
            if self.matches(subject, payer.unit, filter) {
                share.part += payer.weight;
            }
        }
        share
    }

    /// A shared unit's running sum is what is split, so the shares of the whole are the same however it is cut.
    pub fn cells(&self, mut around: impl FnMut(Timestamp) -> Period, mut each: impl FnMut(Cell)) {
        let mut sums = self.offsets.clone();
        let cent = 10_i128.pow(Money::PLACES - self.config.currency.places);
        for row in &self.charges.rows {
            let subject = row.subject as usize;
            let payers = &self.payers[self.units[subject]];
            row.cut(&mut around, |period, count| {
                let cost = Money::from_units(row.amounts.payable.units() * i128::from(count));
                if let [only] = payers[..] {
                    each(Cell { subject, unit: only.unit, period, cost });
                    return;
                }
                let before = apportion(sums[subject], payers, cent);
                sums[subject] += cost;
                let after = apportion(sums[subject], payers, cent);
                for (index, payer) in payers.iter().enumerate() {
                    each(Cell { subject, unit: payer.unit, period, cost: after[index] - before[index] });
                }
            });
        }
    }
}
