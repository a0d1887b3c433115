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
    /// For each unit, the units that pay for it, with their weights.
    payers: Vec<Vec<(usize, i128)>>,
    /// For each subject, the sum of its unit's costs that comes before its own.
    offsets: Vec<Money>,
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
            return parse_tags(&subject.place.tags)
                .into_iter()
                .rfind(|(own, _)| own == key)
                .unwrap_or_default()
                .1
                .into();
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
pub fn has_value(dimension: &Dimension, own: &str, wanted: &str) -> bool {
    let separator = match dimension {
        Dimension::Product => '+',
        Dimension::Tags => ';',
        _ => '\0',
    };
    wanted == own || own.split(separator).any(|part| part == wanted)
}

fn matches(config: &Config, subject: &Subject, unit: usize, filter: &Filter) -> bool {
    filter.iter().all(|(dimension, wanted)| {
        let own = value(config, subject, unit, dimension);
        wanted.iter().any(|wanted| has_value(dimension, &own, wanted))
    })
}

/// By largest remainders, in steps of `cent`. Of equal remainders the first gets the odd one.
fn apportion(amount: Money, payers: &[(usize, i128)], cent: i128) -> Vec<Money> {
    let (cents, whole) = (amount.units().abs() / cent, payers.iter().map(|&(_, weight)| weight).sum::<i128>());
    let exact = |&(_, weight): &(usize, i128)| (ethnum::I256::from(cents) * weight).div_rem(whole.into());
    let mut shares = Vec::from_iter(payers.iter().map(exact).map(|(share, rest)| (share.as_i128(), rest.as_i128())));
    let mut order = Vec::from_iter(0..shares.len());
    order.sort_by_key(|&index| -shares[index].1);
    let left = cents - shares.iter().map(|&(share, _)| share).sum::<i128>();
    order.into_iter().take(left as usize).for_each(|index| shares[index].0 += 1);
    shares.into_iter().map(|(share, _)| Money::from_units(share * cent * amount.units().signum())).collect()
}

impl<'a> Allocated<'a> {
    /// Splits go by everyone's costs, even if only those of one `account` are kept.
    pub fn new(config: &'a Config, month: Month, charges: Charges, account: Option<&str>) -> Self {
        let (all, subjects) = (&config.costing.units, &charges.subjects);
        let collector = |subject: &Subject| {
            all.iter().position(|unit| unit.rules.iter().any(|rule| matches(config, subject, 0, rule)))
        };
        let units = Vec::from_iter(subjects.iter().map(|subject| collector(subject).unwrap_or(all.len() - 1)));
        let (mut costs, mut collected) = (vec![Money::ZERO; subjects.len()], vec![Money::ZERO; all.len()]);
        charges.rows.iter().for_each(|row| costs[row.subject as usize] += row.amounts.times(row.hours.into()).payable);

        // The order must not depend on how accounts are sharded.
        let (mut order, mut offsets) = (Vec::from_iter(0..subjects.len()), vec![Money::ZERO; subjects.len()]);
        if all.iter().any(|unit| !unit.receivers.is_empty()) {
            order.sort_by_key(|&index| &subjects[index].account);
        }
        for index in order {
            offsets[index] = collected[units[index]];
            collected[units[index]] += costs[index];
        }
        let payers = all.iter().enumerate().map(|(place, unit)| {
            let weigh =
                |&(payer, weight): &(usize, Option<i128>)| (payer, weight.unwrap_or(collected[payer].units().max(0)));
            match Vec::from_iter(unit.receivers.iter().map(weigh).filter(|&(_, weight)| weight > 0)) {
                _ if unit.receivers.is_empty() => vec![(place, 1)],
                none if none.is_empty() => unit.receivers.iter().map(|&(payer, _)| (payer, 1)).collect(),
                payers => payers,
            }
        });
        let payers = payers.collect();
        Self {
            config,
            month,
            charges: charges.only(|own| account.is_none_or(|id| *own.account == *id)),
            units,
            payers,
            offsets,
        }
    }

    pub fn value(&self, subject: usize, unit: usize, dimension: &Dimension) -> Cow<'_, str> {
        value(self.config, &self.charges.subjects[subject], unit, dimension)
    }

    pub fn matches(&self, subject: usize, unit: usize, filter: &Filter) -> bool {
        matches(self.config, &self.charges.subjects[subject], unit, filter)
    }

    /// The share of a subject's cost that falls to the filter, as a part and a whole.
    pub fn weight(&self, subject: usize, filter: &Filter) -> [Money; 2] {
        let payers = self.payers[self.units[subject]].iter();
        let own = payers.clone().filter(|&&(unit, _)| self.matches(subject, unit, filter));
        [own.map(|own| own.1).sum(), payers.map(|own| own.1).sum()].map(Money::from_units)
    }

    /// A shared unit's running sum is what is split, so the shares of the whole are the same however it is cut.
    pub fn cells(&self, mut around: impl FnMut(Timestamp) -> Period, mut each: impl FnMut(Cell)) {
        let (mut sums, cent) = (self.offsets.clone(), 10_i128.pow(Money::PLACES - self.config.currency.places));
        for row in &self.charges.rows {
            let subject = row.subject as usize;
            let payers = &self.payers[self.units[subject]];
            row.cut(&mut around, |period, count| {
                let cost = Money::from_units(row.amounts.payable.units() * i128::from(count));
                if let [(unit, _)] = payers[..] {
                    return each(Cell { subject, unit, period, cost });
                }
                let [before, after] = [sums[subject], sums[subject] + cost].map(|sum| apportion(sum, payers, cent));
                sums[subject] += cost;
                for (index, &(unit, _)) in payers.iter().enumerate() {
                    each(Cell { subject, unit, period, cost: after[index] - before[index] });
                }
            });
        }
    }
}
