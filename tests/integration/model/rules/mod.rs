//! Tiers, covers, orders and the other rules that look beyond one hour. Every bill is worked out from the first record.

mod aggregates;
mod bill;
mod calendar;
mod carry;
mod catalog;
mod covers;
mod durations;
mod fraction;
mod minimum;
mod policy;
mod record;
mod refunds;
mod spans;
mod subscriptions;
mod tally;
mod volumes;

use std::collections::BTreeSet;

pub use aggregates::Aggregate;
pub use bill::{Amounts, Bill, Charge, ChargeType, Line};
pub use calendar::{Calendar, Cycle, DAY, HOUR};
pub use carry::Carry;
pub use catalog::{Catalog, Discount, Grant, Price, Product, Tier};
pub use fraction::Fraction;
pub use policy::{POLICIES, Policy};
pub use record::{Action, Order, Record};
pub use tally::{Rule, Tally};

use super::world::{Act, Usage};

/// What a run at `now` must have published, net of reversals and apart from `carry` lines.
pub fn bill(catalog: &Catalog, records: &BTreeSet<Record>, now: i64) -> Bill {
    let mut bill = Bill::new(now, catalog.settled_until(now));
    for account in BTreeSet::from_iter(records.iter().map(Record::account)) {
        let mut orders = Vec::new();
        let mut volumes = Vec::new();
        let mut timed = Vec::new();
        for record in records.iter().filter(|record| record.account() == account) {
            match *record {
                Record::Order(order) => orders.push(order),
                Record::Usage(volume @ Usage { act: Act::Volume { .. }, .. }) => volumes.push(volume),
                Record::Usage(usage) => timed.push(usage),
            }
        }

        let mut holdings = subscriptions::charge(catalog, &orders, &volumes, &mut bill);
        for resource in BTreeSet::from_iter(timed.iter().map(|usage| usage.resource)) {
            let usage = Vec::from_iter(timed.iter().copied().filter(|usage| usage.resource == resource));
            let life = spans::life_of(catalog, &usage);
            let mut charges = durations::charges(catalog, &life, bill.settled_until, &mut bill.tally);
            charges.extend(aggregates::charges(catalog, &life, bill.settled_until, &mut bill.tally));
            minimum::charge(catalog, &life, &charges, &mut bill);
            for charge in charges {
                bill.add(charge);
            }
            holdings.spans.extend(life.spans);
        }
        volumes::charge(catalog, account, &volumes, &holdings, &mut bill);
    }
    bill
}
