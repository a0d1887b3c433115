//! One account's usage in January 2023, for the tests beside each rule.

use super::{Inputs, Pipeline, RatingState, Scopes};
use crate::base::calendar::{HOUR_SECONDS, Hours, Period, Timestamp, Zone};
use crate::base::money::Quantity;
use crate::billing::lines::{Line, Span};
use crate::billing::metering::BillingSnapshot;
use crate::billing::prices::Prices;
use crate::billing::subscriptions::Contracts;
use crate::billing::usage::{Amendments, Batch, FileId, Kind, Record, group};
use crate::config::Config;

pub struct Trial {
    zone: Zone,
    prices: Prices,
    rows: Vec<(String, Record)>,
}

impl Trial {
    /// `products` has a line for each.
    pub fn new(products: &str) -> Self {
        let text = format!("currency: USD\nproducts:\n  {}", products.replace('\n', "\n  "));
        let config = Config::from_yaml("config.yaml".as_ref(), &text).unwrap();
        Self {
            zone: config.zone,
            prices: Prices::new(config.currency, vec![config.catalog], Vec::new()),
            rows: Vec::new(),
        }
    }

    /// `time` is a day of the month and a time of day: `01 10:30`.
    fn time(&self, time: &str) -> Timestamp {
        self.zone.parse(&format!("2023-01-{time}:00")).unwrap()
    }

    fn add(&mut self, resource: &str, product: &str, quantity: u64, record: Record) {
        let product = self.prices.products.id(product);
        let record = Record { product, quantity: Quantity::whole(quantity), line: self.rows.len() as u64, ..record };
        self.rows.push((resource.to_owned(), record));
    }

    pub fn interval(&mut self, resource: &str, product: &str, quantity: u64, start: &str, end: &str) {
        self.add(
            resource,
            product,
            quantity,
            Record { end: self.time(end), ..Record::new(Kind::Interval, self.time(start)) },
        );
    }

    pub fn volume(&mut self, resource: &str, product: &str, quantity: u64, time: &str) {
        self.add(resource, product, quantity, Record::new(Kind::Volume, self.time(time)));
    }

    pub fn payables(&self, resource: &str) -> Vec<String> {
        self.column(resource, |line| line.amounts(&self.prices).payable.to_text(2))
    }

    pub fn quantities(&self, resource: &str) -> Vec<String> {
        self.column(resource, |line| line.span.quantity.to_string())
    }

    /// One cell of each of a resource's lines. Rating hour by hour from stored states must give the same.
    fn column(&self, resource: &str, cell: impl Fn(Line) -> String) -> Vec<String> {
        let month = Period::new(self.time("01 00:00"), self.time("31 00:00"));
        let hours = Hours::new(self.zone, month);
        let [at_once, hourly] = [month.seconds(), HOUR_SECONDS].map(|window_seconds| {
            let spans = self.rate(resource, month, window_seconds);
            let mut lines = Vec::from_iter(spans.iter().flat_map(|span| span.lines(&hours)));
            lines.sort_by_key(|line| (self.zone.hour_of(line.period.start).start, line.order()));
            Vec::from_iter(lines.into_iter().map(&cell))
        });
        assert_eq!(at_once, hourly);
        at_once
    }

    fn rate(&self, resource: &str, period: Period, window_seconds: i64) -> Vec<Span> {
        let mut batch = Batch::default();
        for (id, record) in &self.rows {
            let key = batch.add_text(&["account", id]);
            batch.records.push(Record { key, ..*record });
        }
        let batches = group(vec![batch], FileId(0));
        let resources = Vec::from_iter(batches.iter().flat_map(Batch::resources));
        let place = resources.iter().position(|other| other.id() == resource).unwrap();
        let amendments = Amendments::default();
        let snapshot = BillingSnapshot::new(self.zone, &self.prices, vec![(Period::ALWAYS, 0)], FileId(1), &amendments);
        let contracts = Contracts::default();
        let inputs = Inputs {
            snapshot: &snapshot,
            resources: &resources,
            contracts: &contracts,
            holdings: &[],
            scopes: &Scopes::Account,
        };

        let mut stored = Vec::new();
        let mut spans = Vec::new();
        for start in (period.start..period.end).step_by(window_seconds as usize) {
            let mut pipeline = Pipeline::new(inputs, RatingState::from_bytes(&stored).unwrap());
            spans.extend_from_slice(pipeline.advance(Period::new(start, start + window_seconds)).unwrap().of(place));
            stored = pipeline.checkpoint(start + window_seconds).0.to_bytes().unwrap();
        }
        spans
    }
}
