//! Usage that is settled, but waits for the end of its day or month to be billed.

use std::sync::Arc;

use super::Analyst;
use crate::Result;
use crate::base::calendar::{HOUR_SECONDS, Period, Timestamp};
use crate::base::money::{Amounts, Exact, Fraction, Usage};
use crate::billing::prices::Basis;
use crate::query::audit::replay::Archive;
use crate::query::charges::{Charges, Flow, Subject, is_deleted_at};

impl Analyst<'_> {
    /// Each as far as it has come, unrounded, at the time that it will be billed.
    pub(super) fn accruals(&self, known_until: Timestamp) -> Result<Charges> {
        let mut charges = Charges::default();
        if self.config.catalog.products.values().all(|product| product.cycle.is_none()) {
            return Ok(charges);
        }
        let accounts = |archive: &Archive| Ok(archive.whole_accounts.iter().cloned().collect());
        self.rated(accounts, |rated, prices, labels| {
            for line in rated.checkpoint.pending() {
                let rate = prices.rate(line.rate);
                let cycle = self.config.catalog.products.get(&rate.product).and_then(|own| own.cycle);
                let Some(cycle) = cycle.filter(|_| rate.price.covers(line.quantity, 20)) else { continue };
                let (seconds, over) = match rate.basis {
                    Basis::Duration => (line.shown.seconds(), line.shown),
                    _ => (HOUR_SECONDS, line.shown.within(Period::new(0, known_until))),
                };
                let list_price = Exact::new(rate.price, line.quantity).times(Fraction::new(seconds, HOUR_SECONDS));
                let Amounts { list_price, discount, .. } = prices.currency.amounts(list_price, line.percent);
                let subject = Subject {
                    account: rated.id.as_str().into(),
                    resource: line.resource.as_str().into(),
                    name: line.name.clone(),
                    place: labels.of_line(&rated.id, &line.resource, rate.volume(), over),
                    rate: Arc::new(rate.clone()),
                    quantity: line.quantity,
                };
                let place = rated.resources.binary_search_by(|own| own.ids().1.cmp(&line.resource));
                let goes_on = !place.is_ok_and(|place| is_deleted_at(rated.resources[place], over.end));
                let (amounts, usage) = (Amounts::flat(list_price - discount), Usage::of(line.quantity, seconds));
                charges.add(subject, [line.cycle_end - 1; 2], amounts, usage).flow =
                    Flow::Accrued { cycle, over, goes_on };
            }
        })?;
        Ok(charges)
    }
}
