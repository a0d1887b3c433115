//! Tiers by how long a resource has run without a break.

use super::Charge;
use crate::Result;
use crate::base::calendar::Period;
use crate::base::money::Quantity;
use crate::billing::lines::Span;
use crate::billing::rating::Pipeline;
use crate::billing::rating::entitlements::Running;
use crate::config::DatedPrice;

impl<'p> Pipeline<'p, '_> {
    /// Cuts the span wherever its tier ends or its list of tiers changes.
    pub(super) fn price_by_running_time(&self, running: &Running<'p>, charges: &mut Vec<Charge<'p>>) -> Result<()> {
        let dated_prices = &running.product.prices;
        let mut rest = running.span.period;
        while !rest.is_empty() {
            let Some(dated) = DatedPrice::at(dated_prices, rest.start) else { break };
            let (_, price, tier_end) = dated.tier(Quantity::whole((rest.start - running.since) as u64));
            let mut end = rest.end;
            if let Some(seconds) = tier_end.and_then(Quantity::to_whole) {
                end = end.min(running.since + seconds as i64);
            }
            if let Some(next) = dated_prices.iter().skip(1).find(|next| next.from > rest.start) {
                end = end.min(next.from);
            }
            let part = Span { period: Period::new(rest.start, end), ..running.span.clone() };
            self.charge_time(running, self.at_price(running.place, part, price)?, charges);
            rest.start = end;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use crate::billing::rating::testing::Trial;

    #[test]
    fn a_tier_ends_within_an_hour_and_starts_again_after_a_break() {
        let mut trial = Trial::new("vm: {per_hour: {tiers: [{up_to: 90m, price: 4}, {price: 2}]}}");
        trial.interval("a", "vm", 1, "01 10:00", "01 13:00");
        trial.interval("a", "vm", 1, "01 14:00", "01 15:00");
        assert_eq!(trial.payables("a"), ["4.00", "2.00", "1.00", "2.00", "4.00"]);
    }
}
