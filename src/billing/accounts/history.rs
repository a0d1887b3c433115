//! What has been decided about an account, and is never worked out again: its terms and its stages.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::base::calendar::{Period, Timestamp, paint};
use crate::billing::metering::{BillingSnapshot, Suspensions};
use crate::billing::subscriptions::ServiceStage;
use crate::billing::usage::{Kind, Resource};
use crate::config::accounts::DatedTerms;

/// The state stores this as JSON, once for each run that changes it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct History {
    pub terms: DatedTerms,
    /// Each from its time on.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub stages: Vec<(Timestamp, ServiceStage)>,
    /// By resource, from each release until it was created again.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub released: BTreeMap<String, Vec<Period>>,
}

impl History {
    /// The latest, and since when.
    pub fn stage(&self) -> (Timestamp, ServiceStage) {
        self.stages.last().copied().unwrap_or_default()
    }

    /// The stage that comes next, and when, by the terms at `time`.
    pub fn deadline(&self, time: Timestamp) -> Option<(Timestamp, ServiceStage)> {
        let ((since, stage), lapse) = (self.stage(), self.terms.at(time).pay_per_use);
        match stage {
            ServiceStage::Grace => Some((time.max(since + lapse.grace_seconds()), ServiceStage::Retention)),
            ServiceStage::Retention => Some((time.max(since + lapse.retention_seconds()), ServiceStage::Released)),
            ServiceStage::Active | ServiceStage::Released => None,
        }
    }

    pub fn suspensions(&self) -> Suspensions {
        let mut periods = Vec::new();
        for &(from, stage) in &self.stages {
            paint(
                &mut periods,
                Period::new(from, Period::FOREVER),
                matches!(stage, ServiceStage::Retention | ServiceStage::Released),
            );
        }
        let frozen = periods.into_iter().filter_map(|(period, is_frozen)| is_frozen.then_some(period)).collect();
        Suspensions { frozen, released: self.released.clone() }
    }

    pub fn is_released(&self, resource: &str, time: Timestamp) -> bool {
        self.released.get(resource).is_some_and(|periods| periods.iter().any(|period| period.contains(time)))
    }

    /// A released id that is created again is a new resource.
    pub(super) fn revive(&mut self, resources: &[Resource], snapshot: &BillingSnapshot) {
        for &resource in if self.released.is_empty() { &[] } else { resources } {
            for period in self.released.get_mut(resource.ids().1).into_iter().flatten() {
                let mut creations = resource.records.iter().filter(|record| record.kind == Kind::Open);
                let first = creations.find(|record| record.start > period.start && snapshot.counts(resource, record));
                period.end = first.map_or(period.end, |record| period.end.min(record.start));
            }
        }
    }
}
