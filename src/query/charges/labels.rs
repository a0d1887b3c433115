//! A resource's region, project and tags over time.

use std::sync::Arc;

use foldhash::HashMap;

use crate::base::calendar::{BILLABLE, Month, Period, Timestamp, Zone};
use crate::billing::usage::{Batch, Kind, Label, Products, Record, Resource};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Place {
    pub region: String,
    pub project: String,
    pub tags: String,
}

impl Place {
    /// What is left empty stays as it was. `None` if that is no change.
    fn with(&self, [region, project, tags]: [&str; 3]) -> Option<Self> {
        let pairs = [(region, &self.region), (project, &self.project), (tags, &self.tags)];
        pairs.iter().any(|(new, old)| !new.is_empty() && new != old).then(|| {
            let [region, project, tags] =
                pairs.map(|(new, old)| if new.is_empty() { old.clone() } else { new.to_owned() });
            Self { region, project, tags }
        })
    }

    pub(super) fn under(&self, label: Label) -> Option<Self> {
        self.with([label.region, label.project, label.tags])
    }
}

/// Each from its time on.
type Places = Vec<(Timestamp, Arc<Place>)>;

/// No label reaches back in time, a volume's ends with its hour, and an interval's or sample's with its last month.
/// So a line's place does not depend on which other months were read.
#[derive(Default)]
pub struct Labels {
    /// By key.
    lasting: HashMap<String, Places>,
    /// By key and product: what each hour's first labelled row says.
    of_volumes: HashMap<String, Places>,
    nowhere: Arc<Place>,
}

impl Labels {
    pub fn new(records: &[Batch], products: &Products, zone: Zone) -> Self {
        let mut labels = Self::default();
        for resource in records.iter().flat_map(Batch::resources) {
            let places = labels.over_time(resource, zone);
            labels.lasting.extend((!places.is_empty()).then(|| (resource.key().to_owned(), places)));
            let has_place = |record: &Record| labels.nowhere.under(resource.batch.label(record.label)).is_some();
            if resource.records.iter().any(|own| own.kind == Kind::Volume && !own.label.is_empty() && has_place(own)) {
                labels.add_volumes(resource, products, zone);
            }
        }
        labels
    }

    fn over_time(&self, resource: Resource, zone: Zone) -> Places {
        // When the labels of intervals and samples lapse, those of events and orders are left.
        let (mut places, mut kept, mut lapses_at) = (Places::new(), self.nowhere.clone(), None);
        for record in resource.labelled_records().iter().filter(|record| record.kind != Kind::Volume) {
            let label = resource.batch.label(record.label);
            if self.nowhere.under(label).is_none() {
                continue;
            }
            places.extend(lapses_at.take_if(|time| *time <= record.start).map(|time| (time, kept.clone())));
            if matches!(record.kind, Kind::Interval | Kind::Samples) && record.end < BILLABLE.end {
                lapses_at = lapses_at.max(Some(Month::of(record.end - 1, zone).period(zone).end));
            } else if let Some(place) = kept.under(label) {
                kept = Arc::new(place);
            }
            let last = places.last().map_or(&self.nowhere, |(_, place)| place);
            places.extend(last.under(label).map(|place| (record.start, Arc::new(place))));
        }
        places.extend(lapses_at.map(|time| (time, kept)));
        places
    }

    fn add_volumes(&mut self, resource: Resource, products: &Products, zone: Zone) {
        let volumes = resource.records.iter().filter(|record| record.kind == Kind::Volume);
        let mut volumes: Vec<(&str, Timestamp, &Record)> =
            volumes.map(|record| (products.name(record.product), zone.hour_of(record.start).start, record)).collect();
        volumes.sort_by_key(|&(product, hour, _)| (product, hour));
        for own in volumes.chunk_by(|a, b| a.0 == b.0) {
            let mut places = Vec::from_iter(own.chunk_by(|a, b| a.1 == b.1).map(|hour| {
                let first = hour.iter().find_map(|(_, _, row)| self.nowhere.under(resource.batch.label(row.label)));
                (hour[0].1, Arc::new(first.unwrap_or_default()))
            }));
            places.dedup_by(|later, earlier| later.1 == earlier.1);
            self.of_volumes.insert(format!("{}\0{}", resource.key(), own[0].0), places);
        }
    }

    fn at<'a>(&'a self, places: Option<&'a Places>, time: Timestamp) -> &'a Arc<Place> {
        let last = places.and_then(|own| own[..own.partition_point(|&(from, _)| from <= time)].last());
        last.map_or(&self.nowhere, |(_, place)| place)
    }

    pub fn of(&self, account: &str, resource: &str, time: Timestamp) -> &Arc<Place> {
        if self.lasting.is_empty() {
            return &self.nowhere;
        }
        self.at(self.lasting.get(&format!("{account}\0{resource}")), time)
    }

    /// Of the line that shows `period`. `volume` is its product, if that is metered by volume.
    pub fn of_line(&self, account: &str, resource: &str, volume: Option<&str>, period: Period) -> Arc<Place> {
        // A minimum, or a step's extra seconds, have no time of their own and belong to what has just ended.
        let goes_by_end = volume.is_some() || period.is_empty();
        let lasting = self.of(account, resource, if goes_by_end { period.end - 1 } else { period.start });
        let Some(product) = volume.filter(|_| !self.of_volumes.is_empty()) else { return lasting.clone() };
        let own = self.at(self.of_volumes.get(&format!("{account}\0{resource}\0{product}")), period.end - 1);
        lasting.with([&own.region, &own.project, &own.tags]).map_or_else(|| lasting.clone(), Arc::new)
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
