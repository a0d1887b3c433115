//! What has been decided about an account, and is never worked out again: its terms and its stages.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::base::calendar::{Period, Timestamp, paint};
use crate::billing::metering::{BillingSnapshot, Suspensions, SuspensionsByAccount};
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
        let (since, stage) = self.stage();
        let lapse = self.terms.at(time).pay_per_use;
        match stage {
            ServiceStage::Grace => Some((time.max(since + lapse.grace_seconds()), ServiceStage::Retention)),
            ServiceStage::Retention => Some((time.max(since + lapse.retention_seconds()), ServiceStage::Released)),
            ServiceStage::Active | ServiceStage::Released => None,
        }
    }

    pub fn suspensions(&self) -> Suspensions {
        let mut periods = Vec::new();
        for &(from, stage) in &self.stages {
            let is_frozen = matches!(stage, ServiceStage::Retention | ServiceStage::Released);
            paint(&mut periods, Period::new(from, Period::FOREVER), is_frozen);
        }
        let frozen = periods.into_iter().filter(|&(_, is_frozen)| is_frozen).map(|(period, _)| period).collect();
        Suspensions { frozen, released: self.released.clone() }
    }

    pub fn is_released(&self, resource: &str, time: Timestamp) -> bool {
        self.released.get(resource).is_some_and(|periods| periods.iter().any(|period| period.contains(time)))
    }

    /// A released id that is created again is a new resource.
    pub fn revive(&mut self, resources: &[Resource], snapshot: &BillingSnapshot) {
        if self.released.is_empty() {
            return;
        }
        for &resource in resources {
            for period in self.released.get_mut(resource.id()).into_iter().flatten() {
                let mut creations = resource.records.iter().filter(|record| record.kind == Kind::Open);
                let first = creations.find(|record| record.start > period.start && snapshot.counts(resource, record));
                if let Some(record) = first {
                    period.end = period.end.min(record.start);
                }
            }
        }
    }
}

/// Those of the accounts that have any.
pub fn suspensions<'a>(histories: impl IntoIterator<Item = (&'a String, &'a History)>) -> Arc<SuspensionsByAccount> {
    let staged = histories.into_iter().filter(|(_, history)| !history.stages.is_empty());
    let suspensions = staged.map(|(account, history)| (account.clone(), history.suspensions()));
    Arc::new(suspensions.filter(|(_, suspensions)| !suspensions.is_empty()).collect())
}
