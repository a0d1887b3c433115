//! Packs: bought amounts of a volume. The one that expires first is drawn on first.

use super::{Claim, Entitlement};
use crate::billing::rating::Pipeline;

impl Pipeline<'_, '_> {
    pub(super) fn draw_on_packs(&mut self, claim: &mut Claim) {
        let buckets = self.inputs.contracts.buckets();
        let mut running = Vec::from_iter(buckets.filter(|(_, bucket)| bucket.period.contains(claim.time)));
        running.sort_by_key(|(_, bucket)| bucket.period.end);
        for (resource, bucket) in running {
            if let Some(size) = bucket.size_at(claim.product, claim.time)
                && let Some(pack) = bucket.pack_at(claim.time)
            {
                let of_pack = self.state.packs.entry(resource.to_owned()).or_default();
                let of_bucket = of_pack.entry(bucket.period.start).or_default();
                let used = of_bucket.entry(claim.product.to_owned()).or_default();
                claim.draw(Entitlement::Pack, format!("pack {pack}, {resource}"), size, used);
            }
        }
    }
}
