//! `hourbill::config`.

use std::collections::BTreeMap;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use encoding_rs::Encoding;
use hourbill::Result;
use hourbill::calendar::{DateOrder, Period, Schedule, Timestamp, Zone};
use hourbill::config::{
    Catalog, CommandCheck, Config, Cycle, DatedPrice, DecimalMark, Dimension, Discount, Field, Filter, Job, Lowering,
    Meter, Metering, Method, Policy, Prepaid, Product, Shard, Source, Volumes,
};
use hourbill::money::{Currency, Percent, Quantity, UnitPrice};
use rust_decimal::Decimal;
use serde::Serialize;
use serde::de::DeserializeOwned;

same_type!(CommandCheck, fn(&[String]) -> Result<(), String>);
same_type!(Filter, Vec<(Dimension, Vec<String>)>);
same_type!(Volumes, BTreeMap<String, Quantity>);

has_fields!(Catalog {
    products: BTreeMap<String, Product>,
    discounts: Vec<Discount>,
    carries_round_off: bool,
    settle_delay_seconds: i64,
});
implements!(Catalog: Clone, Debug, Default, DeserializeOwned, PartialEq, Send, Serialize, Sync);

has_fields!(Config {
    path: PathBuf,
    currency: Currency,
    zone: Zone,
    usage_dir: PathBuf,
    bills_dir: PathBuf,
    state_dir: PathBuf,
    jobs_dir: PathBuf,
    settle_delay_seconds: i64,
    max_record_years: u32,
    catalog: Catalog,
    sources: Vec<Source>,
    fingerprint: String,
});
implements!(Config: Clone, Debug, Send, Sync);
const _: fn(&Config, Timestamp) -> Timestamp = Config::due_through;
const _: fn(&Config, Shard) -> Config = Config::for_shard;
const _: fn(&Path, &str) -> Result<Config> = Config::from_yaml;
const _: fn(&Path) -> Result<Config> = Config::load;
const _: fn(&Config) -> bool = Config::spans_shards;

has_only_variants!(Cycle { Day, Month });
implements!(Cycle: Clone, Copy, Debug, DeserializeOwned, Eq, PartialEq, Send, Serialize, Sync);
const _: fn(Cycle, Timestamp, Zone) -> Period = Cycle::around;

has_fields!(DatedPrice { from: Timestamp, price: UnitPrice, tiers: Vec<(Quantity, UnitPrice)> });
implements!(DatedPrice: Clone, Debug, DeserializeOwned, PartialEq, Send, Serialize, Sync);
const _: fn(&DatedPrice) -> Option<UnitPrice> = |price| DatedPrice::all_tiers(price).next();
const _: fn(UnitPrice) -> DatedPrice = DatedPrice::always;
const _: fn(&[DatedPrice], Timestamp) -> Option<&DatedPrice> = DatedPrice::at;
const _: fn(&DatedPrice, Quantity) -> (usize, UnitPrice, Option<Quantity>) = DatedPrice::tier;

has_only_variants!(DecimalMark { Point, Comma });
implements!(DecimalMark: Clone, Copy, Debug, DeserializeOwned, Eq, PartialEq, Send, Serialize, Sync);

has_variants!(Dimension { Account, Parent, Service, Product, BillingMode, Region, Project, Resource, CostUnit, Tags });
const _: fn(String) -> Dimension = Dimension::Tag;
implements!(Dimension: Clone, Debug, Eq, FromStr, PartialEq, Send, Sync);

is_built_from!(Discount { account: Option<String>, product: Option<String>, percent: Percent, period: Period });
implements!(Discount: Clone, Debug, DeserializeOwned, PartialEq, Send, Serialize, Sync);

has_variants!(Field {
    Time,
    Start,
    End,
    Seconds,
    Account,
    Resource,
    Product,
    Quantity,
    Action,
    RecordId,
    Name,
    Region,
    Project,
    Tags,
    Months,
    Amount,
    Expires,
    ExpiryDay,
    InUse,
    Times,
});
implements!(Field: Clone, Copy, Debug, Eq, PartialEq, Send, Sync);
const _: [(Field, &str); 20] = Field::ALL;
const _: fn(Field) -> &'static str = Field::name;

has_fields!(Job { name: String, schedule: Schedule, words: Vec<String>, retries: u32, retry_delay_seconds: i64 });
implements!(Job: Clone, Debug, PartialEq, Send, Sync);
const _: fn(&Job, Timestamp, Zone) -> Vec<String> = Job::arguments;
const _: fn(&Job) -> &str = Job::command;
const _: fn(&Config, CommandCheck) -> Result<Vec<(String, Result<Job>)>> = Job::load_all;
const _: fn(&str, &Config, CommandCheck) -> Result<Job> = Job::named;

has_only_variants!(Lowering { Allow, Refuse, ToInUse });
implements!(Lowering: Clone, Copy, Debug, DeserializeOwned, Eq, PartialEq, Send, Serialize, Sync);

is_built_from!(Meter { product: String, quantity: Option<String>, scale: Decimal });
implements!(Meter: Clone, Debug, Send, Sync);

has_only_variants!(Metering { Duration, Volume });
implements!(Metering: Clone, Copy, Debug, DeserializeOwned, Eq, Hash);
implements!(Metering: Ord, PartialEq, PartialOrd, Send, Serialize, Sync);

has_variants!(Method { ByHours, ByDays, ByMonths, ByUses });
implements!(Method: Clone, Copy, Debug, DeserializeOwned, Eq, PartialEq, Send, Serialize, Sync);

has_fields!(Policy {
    name: String,
    is_calendar: bool,
    month_places: Option<u32>,
    counts_change_day: bool,
    counts_expiry_day: bool,
    rounds_half_up: bool,
    downgrade: Option<Method>,
    refund: Option<Method>,
    handling_fees: BTreeMap<u32, Vec<Percent>>,
    full_refund_days: u32,
    full_refunds_per_year: u32,
});
implements!(Policy: Clone, Debug, Default, DeserializeOwned, PartialEq, Send, Serialize, Sync);

has_fields!(Prepaid {
    per_month: Vec<DatedPrice>,
    policy: Policy,
    term_discounts: BTreeMap<u32, Percent>,
    lowering: Lowering,
    at_least: Option<String>,
    pack: Volumes,
    family: String,
    fallback: Option<String>,
});
implements!(Prepaid: Clone, Debug, DeserializeOwned, PartialEq, Send, Serialize, Sync);
const _: fn(&Prepaid, u32) -> Percent = Prepaid::term_discount;

has_fields!(Product {
    service: String,
    spec: String,
    item: String,
    unit: String,
    metering: Option<Metering>,
    prices: Vec<DatedPrice>,
    max_gap_seconds: i64,
    sample_seconds: u16,
    step_seconds: Option<i64>,
    minimum: Option<UnitPrice>,
    cycle: Option<Cycle>,
    requires: Vec<String>,
    daily_allowance: Volumes,
    daily_quota: Volumes,
    prepaid: Option<Prepaid>,
});
implements!(Product: Clone, Debug, Default, DeserializeOwned, PartialEq, Send, Serialize, Sync);

implements!(Shard: Clone, Copy, Debug, Display, Eq, FromStr, PartialEq, Send, Sync);
const _: u32 = Shard::MOST;
const _: Shard = Shard::WHOLE;
const _: fn(u32) -> Option<Shard> = |count| Shard::all(count).next();
const _: fn(Shard) -> u32 = Shard::count;
const _: fn(Shard, &str) -> bool = Shard::holds;
const _: fn(Shard) -> u32 = Shard::index;
const _: fn(u32, u32) -> Option<Shard> = Shard::new;
const _: fn(&str, u32) -> Shard = Shard::of;

has_fields!(Source {
    line: usize,
    time_origin: Option<Timestamp>,
    zone: Option<Zone>,
    columns: Vec<(Field, String)>,
    defaults: Vec<(Field, String)>,
    skip: Vec<(String, Vec<String>)>,
    meters: Vec<Meter>,
    is_disjoint: bool,
    sample_seconds: Option<u16>,
    encoding: Option<&'static Encoding>,
    delimiter: Option<u8>,
    date_order: Option<DateOrder>,
    decimal_mark: Option<DecimalMark>,
    sheet: Option<String>,
});
implements!(Source: Clone, Debug, Default, Send, Sync);
const _: fn(&Source, &Path) -> bool = Source::matches;
