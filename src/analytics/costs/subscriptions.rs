//! What accounts have bought, and what more of it would cost.

use std::sync::Arc;

use super::Analyst;
use crate::Result;
use crate::base::calendar::{DAY_SECONDS, Period, Timestamp};
use crate::base::money::{Amounts, Exact, Fraction, Money, Quantity, Usage};
use crate::billing::accounts::Rated;
use crate::billing::prices::{Basis, Prices, Rate};
use crate::config::DatedPrice;
use crate::query::charges::{Charges, Labels, Subject};

/// What a purchase or renewal would cost by today's catalog. `None` if the product cannot be prepaid.
pub fn prepaid_price(
    prices: &Prices,
    account: &str,
    (product, quantity): (&str, Quantity),
    months: u32,
    time: Timestamp,
) -> Option<Money> {
    let prepaid = prices.catalogs[prices.current()].products.get(product)?.prepaid.as_ref()?;
    let price = Some(DatedPrice::at(&prepaid.per_month, time)?.price).filter(|price| price.covers(quantity, 12))?;
    let percents = [prepaid.term_discount(months), prices.percent(prices.current(), account, product, time)];
    let rest = percents
        .into_iter()
        .fold(Exact::new(price, quantity).times(Fraction::whole(months)), |rest, own| rest - own.of(rest));
    Some(if prepaid.policy.rounds_half_up { prices.currency.round(rest) } else { prices.currency.cut(rest) })
}

impl Analyst<'_> {
    /// Calls `each` for the wanted accounts that may have subscriptions, as of the last run.
    pub(super) fn subscribers(&self, each: impl FnMut(&Rated, &Prices, &Labels)) -> Result<()> {
        self.rated(|archive| archive.store.subscribers(), each)
    }

    /// The automatic renewals that are to come in `window`.
    pub(super) fn renewals(&self, window: Period) -> Result<Charges> {
        let (zone, mut charges) = (self.config.zone, Charges::default());
        self.subscribers(|rated, prices, labels| {
            for (resource, one) in
                rated.at_clock.subscriptions.iter().flat_map(|(id, own)| own.iter().map(move |one| (id, one)))
            {
                let (Some(renewal), Some(first)) =
                    (one.auto_renewal, one.next_attempt(window.start, zone, &rated.history.terms))
                else {
                    continue;
                };
                let months = u32::from(renewal.months.max(1));
                let later = |turn: u32| match one.is_pack() {
                    true => Some(first + i64::from(turn * months) * 30 * DAY_SECONDS),
                    false => {
                        Some(zone.midnight(zone.date(first).checked_add_months(chrono::Months::new(turn * months))?))
                    }
                };
                let times = (0..)
                    .take(renewal.times_left.unwrap_or(u64::MAX) as usize)
                    .map_while(later)
                    .map(|time| time.max(first));
                for (time, item) in times
                    .take_while(|&time| time < window.end)
                    .flat_map(|time| one.items.iter().map(move |item| (time, item)))
                {
                    let price = prepaid_price(prices, &rated.id, (&item.product, item.quantity), months, time);
                    let Some((price, (_, product))) =
                        price.zip(prices.nearest(prices.current(), &item.product, |_| true))
                    else {
                        continue;
                    };
                    let subject = Subject {
                        account: rated.id.as_str().into(),
                        resource: resource.as_str().into(),
                        name: one.name.clone(),
                        place: labels.of(&rated.id, resource, time).clone(),
                        rate: Arc::new(Rate::new(&item.product, product, Basis::Subscription, Default::default())),
                        quantity: item.quantity,
                    };
                    charges.add(subject, [time; 2], Amounts::flat(price), Usage::default());
                }
            }
        })?;
        Ok(charges)
    }
}
