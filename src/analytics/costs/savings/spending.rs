//! What each resource spent on each product in a month.

use std::collections::{BTreeMap, BTreeSet};

use crate::base::money::{Money, Quantity};
use crate::billing::prices::Basis;
use crate::query::charges::Charges;

/// A resource, as the holder of one product.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Holder<'a> {
    pub account: &'a str,
    pub resource: &'a str,
    pub product: &'a str,
}

#[derive(Default)]
pub struct Spent {
    pub cost: Money,
    pub round_off: Money,
    /// It is in the price's unit, to 8 places.
    pub usage: Money,
    pub highest_quantity: Quantity,
}

pub struct Spending<'a> {
    spent: BTreeMap<(Holder<'a>, Basis), Spent>,
    /// The accounts and ids of the resources that reported any volume.
    with_volume: BTreeSet<(&'a str, &'a str)>,
}

impl<'a> Spending<'a> {
    /// Corrections to earlier months are left out.
    pub fn new(charges: &'a Charges) -> Self {
        let mut spending = Self { spent: BTreeMap::new(), with_volume: BTreeSet::new() };
        for rows in charges.rows.chunk_by(|a, b| a.subject == b.subject) {
            let subject = &charges.subjects[rows[0].subject as usize];
            let holder =
                Holder { account: &subject.account, resource: &subject.resource, product: &subject.rate.product };
            if subject.rate.basis == Basis::Volume {
                spending.with_volume.insert((holder.account, holder.resource));
            }
            let spent = spending.spent.entry((holder, subject.rate.basis)).or_default();
            spent.highest_quantity = spent.highest_quantity.max(subject.quantity);
            for row in rows.iter().filter(|row| row.used_at == row.time) {
                let amounts = row.amounts.times(row.hours.into());
                spent.cost += amounts.payable;
                spent.round_off += amounts.round_off();
                spent.usage += Money::from_units(row.usage.times(row.hours.into()).units());
            }
        }
        spending
    }

    pub fn all(&self) -> impl Iterator<Item = (Holder<'a>, &Spent)> {
        self.spent.iter().map(|(&(holder, _), spent)| (holder, spent))
    }

    pub fn of_basis(&self, wanted: Basis) -> impl Iterator<Item = (Holder<'a>, &Spent)> {
        self.spent.iter().filter(move |((_, basis), _)| *basis == wanted).map(|(&(holder, _), spent)| (holder, spent))
    }

    pub fn reports_volume(&self, account: &str, resource: &str) -> bool {
        self.with_volume.contains(&(account, resource))
    }
}

/// A quantity cut to 8 places, so that it can be compared with usage.
pub fn amount_of(quantity: Quantity) -> Money {
    Money::from_units((quantity.units() / 10_u128.pow(Quantity::PLACES - Money::PLACES)) as i128)
}
