//! Usage that is settled, but waits for the end of its day or month to be billed.

use std::sync::Arc;

use super::Analyst;
use crate::Result;
use crate::base::calendar::{Month, Period, Timestamp};
use crate::base::money::Amounts;
use crate::billing::accounts::RatedAccount;
use crate::billing::prices::{Basis, Prices};
use crate::query::archive::Archive;
use crate::query::charges::{Charges, Flow, Labels, Subject, is_deleted_at};

impl Analyst<'_> {
    /// Each as far as it has come, unrounded, at the time that it will be billed.
    pub(super) fn accruals(&self, known_until: Timestamp) -> Result<Charges> {
        let mut charges = Charges::default();
        if self.config.catalog.products.values().all(|product| product.cycle.is_none()) {
            return Ok(charges);
        }
        let zone = self.config.zone;
        self.states.each(|state| {
            let archive = Archive::new(&state.config, &state.store)?;
            let Some(through) = archive.last_run.settled_through else { return Ok(()) };
            // The open lines take their labels from the records of their month.
            let extract =
                self.extract(&archive, &archive.accounts_with_rules, Month::of(through, zone).period(zone))?;
            let labels = Labels::new(&extract.batches, &archive.prices.products, zone);
            for account in &archive.rate(&extract, &archive.last_run)?.accounts {
                self.add_accruals(account, &archive.prices, &labels, known_until, &mut charges);
            }
            Ok(())
        })?;
        Ok(charges)
    }

    fn add_accruals(
        &self,
        account: &RatedAccount,
        prices: &Prices,
        labels: &Labels,
        known_until: Timestamp,
        charges: &mut Charges,
    ) {
        for (resource, open) in account.checkpoint.rating.open_lines() {
            let rate = prices.rate(open.rate);
            let cycle = self.config.catalog.products.get(&rate.product).and_then(|product| product.cycle);
            let Some((cycle, line)) = cycle.zip(open.so_far(prices)) else { continue };
            let over =
                if rate.basis == Basis::Duration { open.shown } else { open.shown.within(Period::new(0, known_until)) };
            let subject = Subject {
                account: account.id.as_str().into(),
                resource: resource.into(),
                name: open.name.clone(),
                place: labels.of_line(&account.id, resource, rate.volume(), over),
                rate: Arc::new(rate.clone()),
                quantity: open.quantity,
            };
            let place = account.resources.binary_search_by(|other| other.id().cmp(resource));
            let goes_on =
                !over.is_empty() && !place.is_ok_and(|place| is_deleted_at(account.resources[place], over.end));
            let amounts = Amounts::flat(line.amounts.list_price - line.amounts.discount);
            charges.add(subject, [open.cycle_end - 1; 2], amounts, line.usage).flow =
                Flow::Accrued { cycle, over, goes_on };
        }
    }
}
