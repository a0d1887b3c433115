//! Random catalogs and usage, crowded onto few resources and times so that records collide.

use chrono::{DateTime, TimeZone};
use chrono_tz::Tz;

use super::Random;

/// The hours in which usage starts.
const HOURS: i64 = 6;
/// Each start is three hours before a month ends or the clocks change.
const PLACES: [(Tz, &str); 6] = [
    (Tz::Asia__Shanghai, "2023-04-30T21:00:00+08:00"),
    (Tz::Asia__Shanghai, "2024-02-29T21:00:00+08:00"),
    (Tz::Asia__Kathmandu, "2023-12-31T21:00:00+05:45"),
    (Tz::America__New_York, "2023-11-04T23:00:00-04:00"),
    (Tz::Europe__Berlin, "2023-03-25T23:00:00+01:00"),
    (Tz::Australia__Lord_Howe, "2023-04-01T23:00:00+11:00"),
];
pub const TIMED: [&str; 3] = ["large", "small", "disk"];
const RESOURCES: [(&str, &str); 4] = [("a", "r1"), ("a", "r2"), ("b", "r1"), ("007", "r 3")];

pub fn item_of(product: &str) -> usize {
    usize::from(product == "disk")
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Act {
    Interval {
        end: i64,
    },
    Create,
    Change,
    Delete,
    Sample,
    Volume {
        id: Option<i64>,
    },
    /// A row that must be rejected.
    Nonsense,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Usage {
    pub resource: (&'static str, &'static str),
    pub time: i64,
    pub act: Act,
    pub product: Option<&'static str>,
    pub thousandths: Option<i64>,
}

/// Prices are in units of 10^-10, and discounts in tenths of a percent.
#[derive(Clone)]
pub struct Catalog {
    /// For each product: a price, a time, and the price from then on.
    pub prices: Vec<(&'static str, i64, i64, i64)>,
    pub discounts: Vec<Discount>,
}

#[derive(Clone)]
pub struct Discount {
    pub account: Option<&'static str>,
    pub product: Option<&'static str>,
    pub dates: std::ops::Range<i64>,
    pub tenths: i64,
}

pub struct World {
    pub zone: Tz,
    pub start: i64,
    pub max_gap: i64,
    /// The times that many records share.
    favourites: Vec<i64>,
}

#[derive(Clone)]
pub struct UsageFile {
    shape: i64,
    pub rows: Vec<Usage>,
}

impl UsageFile {
    fn takes(&self, row: &Usage) -> bool {
        match row.act {
            Act::Interval { .. } => self.shape == 0,
            Act::Create => self.shape <= 1,
            Act::Change | Act::Delete => self.shape == 1,
            Act::Sample | Act::Volume { .. } => self.shape == 2,
            Act::Nonsense => true,
        }
    }

    /// Moves the rows of `other` to its end, if they are of its shape.
    pub fn grow(&mut self, other: &Self) -> bool {
        let fits = self.shape == other.shape;
        self.rows.extend(other.rows.iter().filter(|_| fits));
        fits
    }
}

impl World {
    pub fn new(random: &mut Random) -> Self {
        let (zone, start) = random.pick(&PLACES);
        let start = DateTime::parse_from_rfc3339(start).unwrap().timestamp();
        let near_an_hour =
            |_| start + 3600 + random.below(HOURS * 2 - 2) * 1800 + random.pick(&[0, 0, -1, 1, -20, 700]);
        Self { zone, start, favourites: (0..7).map(near_an_hour).collect(), max_gap: random.pick(&[0, 0, 5, 900]) }
    }

    pub fn end(&self) -> i64 {
        self.start + HOURS * 3600
    }

    fn time(&self, random: &mut Random) -> i64 {
        if random.one_in(3) { self.start + random.below(HOURS * 3600) } else { random.pick(&self.favourites) }
    }

    pub fn stamp(&self, time: i64) -> String {
        self.zone.timestamp_opt(time, 0).unwrap().to_rfc3339()
    }

    pub fn catalog(&self, random: &mut Random) -> Catalog {
        let price = |random: &mut Random| {
            let any = random.below(90_000_000_000);
            random.pick(&[500_000_000, 10_000_000_000, any, any / 100 * 100, 0])
        };
        let prices = TIMED.iter().chain(&["traffic"]);
        let prices = prices.map(|&product| (product, price(random), self.time(random), price(random))).collect();
        let mut discounts = Vec::new();
        for account in [Some("a"), None] {
            for product in [Some("small"), Some("traffic"), None] {
                let from = if random.one_in(2) { self.time(random) } else { self.start - 86_400 };
                let dates = from..from + random.pick(&[1800, 5000, 9_000_000]);
                let discount = Discount { account, product, dates, tenths: random.pick(&[0, 125, 150, 333, 1000]) };
                discounts.extend(random.one_in(3).then_some(discount));
            }
        }
        Catalog { prices, discounts }
    }

    pub fn config(&self, catalog: &Catalog) -> String {
        let mut text = format!("currency: USD\ntimezone: {}\nmax_gap: {}s\nproducts:\n", self.zone, self.max_gap);
        for &(product, first, from, second) in &catalog.prices {
            let [first, second] = [first, second].map(|price| decimal(price, 10));
            let kind = if product == "traffic" { "per_unit" } else { "per_hour" };
            let item = if item_of(product) == 1 { "item: storage, " } else { "" };
            let from = self.stamp(from);
            text +=
                &format!("  {product}: {{{item}{kind}: [{{price: {second}, from: '{from}'}}, {{price: {first}}}]}}\n");
        }
        text += "discounts:\n";
        for Discount { account, product, dates, tenths } in &catalog.discounts {
            let scope = [("account", account), ("product", product)];
            let scope: String =
                scope.iter().filter_map(|&(key, name)| Some(format!("{key}: {}, ", (*name)?))).collect();
            let [from, until] = [dates.start, dates.end].map(|time| self.stamp(time));
            text += &format!("  - {{{scope}percent: {}, from: '{from}', until: '{until}'}}\n", decimal(*tenths, 1));
        }
        text
    }

    /// A resource that runs from the start, so that every hour is settled when it falls due.
    pub fn anchor(&self) -> UsageFile {
        let (resource, product) = (("anchor", "anchor"), Some("small"));
        let row = Usage { resource, time: self.start, act: Act::Create, product, thousandths: Some(1000) };
        UsageFile { shape: 1, rows: vec![row] }
    }

    pub fn usage(&self, random: &mut Random, count: i64, has_volumes: bool) -> Vec<Usage> {
        let mut rows = Vec::new();
        for _ in 0..count {
            let (resource, time) = (random.pick(&RESOURCES), self.time(random));
            let thousandths = Some(random.pick(&[1000, 1000, 2000, 2000, 500, 123_457, 0]));
            let row = Usage { resource, time, act: Act::Create, product: Some(random.pick(&TIMED)), thousandths };
            let end = self.time(random).max(time + random.pick(&[1, 600, 4000]));
            match random.below(if has_volumes { 13 } else { 10 }) {
                0..=2 => rows.push(Usage { act: Act::Interval { end }, ..row }),
                3 => rows.push(row),
                4 => rows.extend([row, Usage { act: Act::Interval { end }, ..row }]),
                5 | 6 => {
                    let (product, thousandths) = (row.product, row.thousandths);
                    let (product, thousandths) =
                        random.pick(&[(product, thousandths), (product, None), (None, thousandths)]);
                    rows.push(Usage { act: Act::Change, product, thousandths, ..row });
                }
                7 => {
                    let product = row.product.filter(|_| random.one_in(2));
                    rows.push(Usage { act: Act::Delete, product, thousandths: None, ..row });
                }
                8 | 9 => {
                    let times = time - random.below(30)..time + random.below(30);
                    let times = times.filter(|&time| time >= self.start && !random.one_in(12));
                    rows.extend(times.map(|time| Usage { time, act: Act::Sample, ..row }));
                }
                10 | 11 => {
                    let id = random.one_in(2).then(|| random.below(1 << 40));
                    let volume = Usage { act: Act::Volume { id }, product: Some("traffic"), ..row };
                    rows.extend(vec![volume; 1 + random.below(3) as usize]);
                }
                _ => rows.push(Usage { act: Act::Nonsense, thousandths: Some(-1000), ..row }),
            }
        }
        rows
    }

    /// Deals rows out to files, some rows to several. Some files are in order, and some shuffled.
    pub fn scatter(&self, random: &mut Random, rows: &[Usage]) -> Vec<UsageFile> {
        let count = 3 + random.below(7);
        let mut files: Vec<_> = (0..count).map(|index| UsageFile { shape: index % 3, rows: Vec::new() }).collect();
        let mut home = 0;
        for row in rows {
            let fitting: Vec<usize> = (0..files.len()).filter(|&index| files[index].takes(row)).collect();
            if !fitting.contains(&home) || random.one_in(8) {
                home = random.pick(&fitting);
            }
            files[home].rows.push(*row);
            if random.one_in(5) {
                files[random.pick(&fitting)].rows.push(*row);
            }
        }
        for file in &mut files {
            match random.below(3) {
                0 => random.shuffle(&mut file.rows),
                1 => file.rows.sort_by_key(|row| row.time),
                _ => {}
            }
        }
        random.shuffle(&mut files);
        files
    }

    pub fn text(&self, file: &UsageFile) -> String {
        let last_column = ["end", "action", "record_id"][file.shape as usize];
        let first_column = if file.shape == 0 { "start" } else { "time" };
        let mut text = format!("{first_column},account_id,resource_id,product,quantity,{last_column}\n");
        for &Usage { resource: (account, resource), time, act, product, thousandths } in &file.rows {
            let last = match act {
                Act::Interval { end } => end.to_string(),
                Act::Volume { id: Some(id) } => format!("id-{id}"),
                _ if file.shape != 1 => String::new(),
                Act::Change => "change".into(),
                Act::Delete => "delete".into(),
                _ => "create".into(),
            };
            let quantity = thousandths.map(|thousandths| decimal(thousandths, 3)).unwrap_or_default();
            text += &format!("{},{account},{resource},{},{quantity},{last}\n", self.stamp(time), product.unwrap_or(""));
        }
        text
    }
}

pub fn decimal(units: i64, places: u32) -> String {
    let (one, width) = (10_i64.pow(places), places as usize);
    format!("{}.{:0width$}", units / one, units % one).trim_end_matches('0').trim_end_matches('.').to_owned()
}
