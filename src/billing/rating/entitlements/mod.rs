//! The second stage: what may run at all, and what is paid for already.

mod allowance;
mod held;
mod pack;
mod quota;
mod stretches;

use held::HeldProducts;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
pub(super) use stretches::{Running, Stretch};

use super::Pipeline;
use super::metered::{MeteredUsage, VolumeUsage};
use crate::Result;
use crate::base::calendar::{Period, Timestamp};
use crate::base::money::Quantity;
use crate::billing::lines::Rank;
use crate::billing::prices::{CatalogId, Scope};
use crate::billing::usage::Record;
use crate::config::{DatedPrice, Edition, Metering};

/// What can make a volume free.
#[derive(Clone, Copy)]
enum Entitlement {
    Allowance,
    Quota,
    Pack,
    /// Use beyond a quota should have been blocked, and is never charged.
    BeyondQuota,
}

impl Entitlement {
    /// They are drawn on in this order.
    const ORDER: [Self; 4] = [Self::Allowance, Self::Quota, Self::Pack, Self::BeyondQuota];

    /// Where its lines come among a resource's. Published bills fix these numbers.
    fn place_on_bill(self) -> u8 {
        match self {
            Self::Allowance => 0,
            Self::Quota => 1,
            Self::Pack => 2,
            Self::BeyondQuota => 3,
        }
    }
}

/// What has been taken of one product's allowance and quota in one day.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct DayUse {
    pub until: Timestamp,
    allowance: Quantity,
    quota: Quantity,
}

/// The usage of one window that counts.
pub(super) struct EntitledUsage<'u, 'p> {
    pub running: Vec<Running<'p>>,
    pub volumes: Vec<EntitledVolume<'u, 'p>>,
}

/// One resource's hour of a volume, split into what is covered and what is to be priced.
pub(super) struct EntitledVolume<'u, 'p> {
    pub usage: &'u VolumeUsage<'p>,
    pub covered: Vec<Covered>,
    /// In order of time. An hour has more than one only if its tiers change within it.
    pub billable: SmallVec<[Billable<'p>; 1]>,
}

pub(super) struct Covered {
    /// What paid for it: `pack probe-basic, pack-1`.
    pub cover: String,
    pub rank: Rank,
    pub quantity: Quantity,
}

pub(super) struct Billable<'p> {
    pub price: &'p DatedPrice,
    pub quantity: Quantity,
}

/// One volume record on its way through the entitlements.
struct Claim<'c> {
    product: &'c str,
    time: Timestamp,
    catalog: CatalogId,
    held: &'c HeldProducts<'c>,
    /// What nothing has covered yet.
    left: Quantity,
    covered: &'c mut Vec<Covered>,
}

impl Claim<'_> {
    /// Draws on a cover of `size`, of which `used` is gone.
    fn draw(&mut self, entitlement: Entitlement, cover: String, size: Quantity, used: &mut Quantity) {
        let quantity = size.saturating_sub(*used).min(self.left);
        if quantity == Quantity::ZERO {
            return;
        }
        self.left = self.left.saturating_sub(quantity);
        *used = used.saturating_add(quantity);
        match self.covered.iter_mut().find(|covered| covered.cover == cover) {
            Some(covered) => covered.quantity = covered.quantity.saturating_add(quantity),
            None => {
                let rank = Rank::of_cover(entitlement.place_on_bill(), &cover);
                self.covered.push(Covered { cover, rank, quantity });
            }
        }
    }
}

impl<'p, 'r> Pipeline<'p, 'r> {
    pub(super) fn entitle<'u>(
        &mut self,
        usage: &'u MeteredUsage<'p, 'r>,
        window: Period,
    ) -> Result<EntitledUsage<'u, 'p>> {
        let prices = self.inputs.snapshot.prices;
        let running = self.follow_stretches(usage, window)?;

        // An add-on that has lost its base grants nothing, so what has rules counts only as far as it runs.
        let is_ruled = |place: usize| usage.timed.binary_search_by_key(&place, |timed| timed.place).is_ok();
        let plain = usage.entitling.iter().filter(|(place, _)| !is_ruled(*place)).map(|(_, span)| span);
        let ruled = running.iter().map(|running| &running.span).filter(|span| prices.is_entitling(span.product));
        let held = if usage.volumes.is_empty() {
            HeldProducts::new(prices, [], &[])
        } else {
            HeldProducts::new(prices, plain.chain(ruled), self.inputs.holdings)
        };
        let mut volumes = Vec::with_capacity(usage.volumes.len());
        for volume in &usage.volumes {
            volumes.push(self.entitle_volume(volume, &usage.volume_records[volume.records.clone()], &held));
        }
        Ok(EntitledUsage { running, volumes })
    }

    fn entitle_volume<'u>(
        &mut self,
        usage: &'u VolumeUsage<'p>,
        records: &[&'r Record],
        held: &HeldProducts,
    ) -> EntitledVolume<'u, 'p> {
        let snapshot = self.inputs.snapshot;
        let name = self.name_of(usage.span.product);
        let bases = &usage.product.requires;
        let reach = snapshot.prices.reach(usage.span.product, Metering::Volume);
        let may_be_covered = reach.is_some_and(|reach| reach.scope == Scope::Account);
        let suspensions = snapshot.suspensions_of(self.inputs.resources[usage.place].account());

        let mut volume = EntitledVolume { usage, covered: Vec::new(), billable: SmallVec::new() };
        for &record in records {
            let time = record.start;
            if !bases.is_empty() && !held.holds_any(bases, time) {
                let cause = format!("`{name}` is an add-on, and the account has no `{}` then", bases.join("` or `"));
                self.refuse(usage.place, record, &cause);
                continue;
            }
            let mut quantity = record.quantity;
            let is_frozen = suspensions.is_some_and(|suspensions| suspensions.is_frozen(time));
            if is_frozen && snapshot.settings_at(time).edition >= Edition::Second {
                continue;
            }
            if may_be_covered {
                let catalog = snapshot.catalog_at(time);
                let mut claim =
                    Claim { product: name, time, catalog, held, left: quantity, covered: &mut volume.covered };
                self.draw_on_entitlements(&mut claim);
                quantity = claim.left;
            }
            if !is_frozen && let Some(price) = DatedPrice::at(&usage.product.prices, time) {
                match volume.billable.last_mut() {
                    Some(last) if std::ptr::eq(last.price, price) => {
                        last.quantity = last.quantity.saturating_add(quantity)
                    }
                    _ => volume.billable.push(Billable { price, quantity }),
                }
            }
        }
        volume
    }

    fn draw_on_entitlements(&mut self, claim: &mut Claim) {
        let day = &mut self.state.product(claim.product).day;
        if day.until <= claim.time {
            *day = DayUse { until: self.inputs.snapshot.zone.day_of(claim.time).end, ..DayUse::default() };
        }
        for entitlement in Entitlement::ORDER {
            match entitlement {
                Entitlement::Allowance => self.draw_on_allowance(claim),
                Entitlement::Quota => self.draw_on_quota(claim),
                Entitlement::Pack => self.draw_on_packs(claim),
                Entitlement::BeyondQuota => quota::waive_the_rest(claim),
            }
        }
    }
}
