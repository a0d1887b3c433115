//! A resource's region, project and tags over time.

use std::sync::Arc;

use foldhash::HashMap;

use crate::calendar::Timestamp;
use crate::record::{Batch, Label};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Place {
    pub region: String,
    pub project: String,
    pub tags: String,
}

impl Place {
    /// What the label leaves empty stays as it was. `None` if that is no change.
    pub(super) fn under(&self, label: Label) -> Option<Self> {
        let pairs = [(label.region, &self.region), (label.project, &self.project), (label.tags, &self.tags)];
        pairs.iter().any(|(new, old)| !new.is_empty() && new != old).then(|| {
            let [region, project, tags] =
                pairs.map(|(new, old)| if new.is_empty() { old.clone() } else { new.to_owned() });
            Self { region, project, tags }
        })
    }
}

#[derive(Default)]
pub struct Labels {
    /// By key, each from its time on.
    places: HashMap<String, Vec<(Timestamp, Arc<Place>)>>,
    nowhere: Arc<Place>,
}

impl Labels {
    pub fn new(records: &[Batch]) -> Self {
        let mut labels = Self::default();
        for resource in records.iter().flat_map(Batch::resources) {
            let mut places: Vec<(Timestamp, Arc<Place>)> = Vec::new();
            for record in resource.records.iter().filter(|record| !record.label.is_empty()) {
                let last = places.last().map_or(&labels.nowhere, |(_, place)| place);
                places.extend(
                    last.under(resource.batch.label(record.label)).map(|place| (record.start, Arc::new(place))),
                );
            }
            labels.places.extend((!places.is_empty()).then(|| (resource.key().to_owned(), places)));
        }
        labels
    }

    /// Before its first label, a resource is where that says.
    pub fn of_key(&self, key: &str, time: Timestamp) -> &Arc<Place> {
        let at = |places: &'_ Vec<(Timestamp, Arc<Place>)>| {
            places.partition_point(|&(from, _)| from <= time).saturating_sub(1)
        };
        self.places.get(key).map_or(&self.nowhere, |places| &places[at(places)].1)
    }

    pub fn of(&self, account: &str, resource: &str, time: Timestamp) -> &Arc<Place> {
        if self.places.is_empty() { &self.nowhere } else { self.of_key(&format!("{account}\0{resource}"), time) }
    }
}

/// From a JSON object, or from `key=value` or `key:value` between semicolons or commas. A bare key has the value `true`.
pub fn parse_tags(text: &str) -> Vec<(String, String)> {
    if let Ok(object) = serde_json::from_str::<serde_json::Map<String, serde_json::Value>>(text) {
        let given = object.into_iter().filter(|(_, value)| !value.is_null());
        return given
            .map(|(key, value)| (key, value.as_str().map_or_else(|| value.to_string(), str::to_owned)))
            .collect();
    }
    let pairs = text
        .split([';', ',', '；'])
        .map(|pair| pair.split_once('=').or(pair.split_once(':')).unwrap_or((pair, "true")));
    pairs
        .map(|(key, value)| (key.trim().to_owned(), value.trim().to_owned()))
        .filter(|(key, _)| !key.is_empty())
        .collect()
}
