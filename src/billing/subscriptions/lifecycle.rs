//! What the passing of time does to a subscription: a warning, expiry, freezing and release.

use serde::{Deserialize, Serialize};

use super::subscription::Subscription;
use crate::base::calendar::{DAY_SECONDS, Timestamp};
use crate::billing::prices::{CatalogId, Prices};

const WARNING_SECONDS: i64 = 7 * DAY_SECONDS;

/// Where an account's pay-per-use resources, or a subscription, stand. The names are stored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ServiceStage {
    #[default]
    Active,
    Grace,
    Retention,
    Released,
}

impl ServiceStage {
    pub fn name(self) -> &'static str {
        match self {
            Self::Active => "active",
            Self::Grace => "grace",
            Self::Retention => "retention",
            Self::Released => "released",
        }
    }

    /// What a control plane does with resources that enter it.
    pub fn action(self) -> &'static str {
        match self {
            Self::Active => "restore",
            Self::Grace => "none",
            Self::Retention => "freeze",
            Self::Released => "release",
        }
    }
}

/// Something that the passing of time makes a subscription announce.
#[derive(Clone, Copy)]
pub(super) enum Milestone {
    ExpiryWarning,
    Enters(ServiceStage),
}

impl Subscription {
    /// When each stage after the first begins.
    pub fn stages(&self) -> [(Timestamp, ServiceStage); 3] {
        [ServiceStage::Grace, ServiceStage::Retention, ServiceStage::Released]
            .map(|stage| (self.start_of(stage), stage))
    }

    pub fn stage_at(&self, time: Timestamp) -> ServiceStage {
        self.stages().into_iter().rfind(|&(from, _)| from <= time).map(|(_, stage)| stage).unwrap_or_default()
    }

    pub(super) fn start_of(&self, stage: ServiceStage) -> Timestamp {
        match stage {
            ServiceStage::Active => self.term.start,
            ServiceStage::Grace => self.term.end,
            ServiceStage::Retention => self.term.end + self.lapse.grace_seconds(),
            ServiceStage::Released => self.life().end,
        }
    }

    /// The stage that a notice announces as the next. A pack has nothing to freeze or release.
    pub(super) fn stage_after(&self, stage: ServiceStage) -> Option<ServiceStage> {
        match stage {
            ServiceStage::Active => Some(ServiceStage::Grace),
            ServiceStage::Grace | ServiceStage::Retention if self.is_pack() => None,
            ServiceStage::Grace => Some(ServiceStage::Retention),
            ServiceStage::Retention => Some(ServiceStage::Released),
            ServiceStage::Released => None,
        }
    }

    /// They are in order of time.
    pub(super) fn milestones(&self) -> &'static [Milestone] {
        if self.is_cancelled {
            &[]
        } else if self.is_pack() {
            &[Milestone::ExpiryWarning, Milestone::Enters(ServiceStage::Grace)]
        } else {
            &[
                Milestone::ExpiryWarning,
                Milestone::Enters(ServiceStage::Grace),
                Milestone::Enters(ServiceStage::Retention),
                Milestone::Enters(ServiceStage::Released),
            ]
        }
    }

    pub(super) fn time_of(&self, milestone: Milestone) -> Timestamp {
        match milestone {
            Milestone::ExpiryWarning => self.expiry_time(self.term.end) - WARNING_SECONDS,
            Milestone::Enters(stage) => self.start_of(stage),
        }
    }

    /// The first time from `from` on at which it has a notice.
    pub fn next_moment(&self, from: Timestamp) -> Option<Timestamp> {
        self.milestones().iter().map(|&milestone| self.time_of(milestone)).find(|&time| time >= from)
    }

    /// The product that its resource falls to when it is released.
    pub fn fallback(&self, prices: &Prices, catalog: CatalogId) -> Option<String> {
        self.items.iter().find_map(|item| {
            let (_, product) = prices.nearest(catalog, &item.product, |product| product.prepaid.is_some())?;
            product.prepaid.as_ref()?.fallback.clone()
        })
    }
}
