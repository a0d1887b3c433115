//! `hourbill::quote`.

use std::collections::BTreeMap;
use std::fmt::Debug;

use hourbill::Result;
use hourbill::audit::ExplainedOrder;
use hourbill::calendar::Timestamp;
use hourbill::config::Config;
use hourbill::money::{Percent, UnitPrice};
use hourbill::quote::{self, Draft, Quote, Request};
use hourbill::settlement::Totals;
use serde::Serialize;

const _: fn(&Config, &Request) -> Result<Quote> = quote::quote;

has_fields!(Draft {
    time: Timestamp,
    action: String,
    items: Vec<[String; 2]>,
    months: Option<u16>,
    expiry_day: Option<u8>,
    in_use: Option<u64>,
    amount: String,
});
implements!(Draft: Clone, Debug, Default, Send, Sync);

has_fields!(Quote { refused: Option<String>, lines: Vec<ExplainedOrder>, totals: Totals, currency: String });
implements!(Quote: Clone, Debug, Send, Serialize, Sync);

has_fields!(Request {
    order: Draft,
    account: Option<String>,
    resource: Option<String>,
    supposed: Vec<Draft>,
    prices: Vec<(String, UnitPrice)>,
    policy: Option<String>,
    term_discounts: BTreeMap<u32, Percent>,
});
implements!(Request: Clone, Debug, Default, Send, Sync);
