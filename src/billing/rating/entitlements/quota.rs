//! `daily_quota`: a volume is free up to the quota, and should be blocked after that.

use serde_json::json;

use super::{Claim, Entitlement};
use crate::base::calendar::Timestamp;
use crate::base::money::Quantity;
use crate::base::notice::{Notice, NoticeKind, PendingNotice};
use crate::billing::rating::Pipeline;

impl Pipeline<'_, '_> {
    pub(super) fn draw_on_quota(&mut self, claim: &mut Claim) {
        let Some(grant) = claim.held.daily(claim, |product| &product.daily_quota) else {
            return;
        };
        let day = &mut self.state.product(claim.product).day;
        let had_room = day.quota < grant.size;
        claim.draw(Entitlement::Quota, format!("quota of {}", grant.by), grant.size, &mut day.quota);
        if had_room && day.quota >= grant.size {
            let day_end = day.until;
            self.notify_quota_spent(claim, grant.size, day_end);
        }
    }

    fn notify_quota_spent(&mut self, claim: &Claim, size: Quantity, day_end: Timestamp) {
        let account = self.inputs.resources[0].account();
        let zone = self.inputs.snapshot.zone;
        let product = claim.product;
        let until = zone.format(day_end);
        let message = format!(
            "{account} has spent its daily quota of {size} of `{product}`. Further use should be blocked until {until}."
        );
        let occasion = format!("{account}\0{product}\0{until} {size}");
        let details = json!({"product": product, "quota": size, "until": until});
        let notice = Notice::new(NoticeKind::QuotaSpent, &occasion, zone.format(claim.time), message, details);
        self.remarks.notices.push(PendingNotice::new(claim.time, notice.about(account)));
    }
}

pub(super) fn waive_the_rest(claim: &mut Claim) {
    if let Some(grant) = claim.held.daily(claim, |product| &product.daily_quota) {
        let cover = format!("beyond the quota of {}", grant.by);
        claim.draw(Entitlement::BeyondQuota, cover, claim.left, &mut Quantity::default());
    }
}

#[cfg(test)]
mod tests {
    use crate::billing::rating::testing::Trial;

    #[test]
    fn use_beyond_a_quota_is_shown_apart_and_never_charged() {
        let mut trial = Trial::new("plan: {per_hour: 0, daily_quota: {calls: 10}}\ncalls: {per_unit: 2}");
        trial.interval("site", "plan", 1, "01 00:00", "01 12:00");
        trial.volume("api", "calls", 14, "01 10:00");
        trial.volume("api", "calls", 3, "01 13:00");
        assert_eq!(trial.quantities("api"), ["10", "4", "3"]);
        assert_eq!(trial.payables("api"), ["0.00", "0.00", "6.00"]);
    }
}
