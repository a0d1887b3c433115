//! Tiers by how much of a product the account has been billed for in the month.

use serde::{Deserialize, Serialize};

use super::Charge;
use crate::Result;
use crate::base::calendar::{Month, Timestamp};
use crate::base::money::Quantity;
use crate::billing::lines::{Rank, Span};
use crate::billing::rating::Pipeline;
use crate::billing::rating::entitlements::EntitledVolume;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct MonthUse {
    pub until: Timestamp,
    billed: Quantity,
}

impl<'p> Pipeline<'p, '_> {
    pub(super) fn price_by_monthly_volume(
        &mut self,
        volume: &EntitledVolume<'_, 'p>,
        charges: &mut Vec<Charge<'p>>,
    ) -> Result<()> {
        if volume.billable.is_empty() {
            return Ok(());
        }
        let usage = volume.usage;
        let zone = self.inputs.snapshot.zone;
        let name = self.name_of(usage.span.product);
        let mut month = self.state.product(name).month.clone();
        if month.until <= usage.span.period.start {
            month =
                MonthUse { until: Month::of(usage.span.period.start, zone).period(zone).end, billed: Quantity::ZERO };
        }

        let first = charges.len();
        for billable in &volume.billable {
            let mut left = billable.quantity;
            while left > Quantity::ZERO {
                let (number, price, tier_end) = billable.price.tier(month.billed);
                let quantity = tier_end.map_or(left, |end| end.saturating_sub(month.billed).min(left));
                left = left.saturating_sub(quantity);
                month.billed = month.billed.saturating_add(quantity);

                let rank = Rank::of_tier(number);
                let span = self.at_price(usage.place, Span { quantity, ..usage.span.clone() }, price)?;
                match charges[first..].iter_mut().find(|charge| charge.rank == rank && charge.span.rate == span.rate) {
                    Some(same) => same.span.quantity = same.span.quantity.saturating_add(quantity),
                    None => charges.push(Charge { rank, ..Charge::new(usage.place, span, Some(usage.product)) }),
                }
            }
        }
        self.state.product(name).month = month;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use crate::billing::rating::testing::Trial;

    #[test]
    fn the_resources_of_an_account_share_the_tiers_hour_by_hour() {
        let mut trial = Trial::new("traffic: {per_unit: {tiers: [{up_to: 10, price: 3}, {price: 1}]}}");
        trial.volume("b", "traffic", 6, "01 10:00");
        trial.volume("b", "traffic", 2, "01 11:00");
        trial.volume("a", "traffic", 6, "01 11:30");
        assert_eq!(trial.payables("a"), ["12.00", "2.00"]);
        assert_eq!(trial.payables("b"), ["18.00", "2.00"]);
    }
}
