//! `daily_allowance`: what the account holds makes some of a volume free each day.

use super::{Claim, Entitlement};
use crate::billing::rating::Pipeline;

impl Pipeline<'_, '_> {
    pub(super) fn draw_on_allowance(&mut self, claim: &mut Claim) {
        if let Some(grant) = claim.held.daily(claim, |product| &product.daily_allowance) {
            let used = &mut self.state.product(claim.product).day.allowance;
            claim.draw(Entitlement::Allowance, format!("allowance of {}", grant.by), grant.size, used);
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::billing::rating::testing::Trial;

    #[test]
    fn each_day_has_its_own_allowance_for_each_unit_held() {
        let mut trial = Trial::new("agent: {per_hour: 0, daily_allowance: {logs: 10}}\nlogs: {per_unit: 2}");
        trial.interval("host", "agent", 2, "01 00:00", "03 00:00");
        trial.volume("app", "logs", 15, "01 10:00");
        trial.volume("app", "logs", 15, "01 11:00");
        trial.volume("app", "logs", 15, "02 00:00");
        assert_eq!(trial.payables("app"), ["0.00", "0.00", "20.00", "0.00"]);
    }
}
