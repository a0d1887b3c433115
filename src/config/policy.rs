//! How a vendor counts the months left, and what it returns.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::yaml::{self, Checked, Node};
use crate::base::money::Percent;
use crate::base::text::did_you_mean;

const DEFAULT_POLICY: &str = "huawei";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Method {
    ByHours,
    ByDays,
    ByMonths,
    ByUses,
}

/// The state stores this as JSON, so a new field needs a default.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Policy {
    pub name: String,
    /// A month has its own number of days, and not 365/12.
    pub is_calendar: bool,
    pub month_places: Option<u32>,
    pub counts_change_day: bool,
    pub counts_expiry_day: bool,
    pub rounds_half_up: bool,
    /// `None` refuses.
    pub downgrade: Option<Method>,
    pub refund: Option<Method>,
    /// For terms of up to so many months, the fee in each year of use.
    pub handling_fees: BTreeMap<u32, Vec<Percent>>,
    pub full_refund_days: u32,
    pub full_refunds_per_year: u32,
}

#[derive(Clone, Debug)]
pub struct Policies(BTreeMap<String, Policy>);

impl Policies {
    /// The presets, and the config's own.
    pub fn read(own: Option<&Node>) -> Checked<Self> {
        let (mut policies, presets) = (Self(BTreeMap::new()), yaml::parse(include_str!("policies.yaml"))?);
        for section in [&presets].into_iter().chain(own) {
            let mut waiting = Vec::from_iter(section.entries()?);
            // One may be like another that comes after it.
            while !waiting.is_empty() {
                let is_ready = |(_, node): &&(Node, Node)| {
                    let like = node
                        .entries()
                        .unwrap_or_default()
                        .iter()
                        .find(|(key, _)| key.text().is_ok_and(|key| key == "like"));
                    like.is_none_or(|(_, like)| policies.named(like).is_ok())
                };
                let (name, node) = waiting.remove(waiting.iter().position(is_ready).unwrap_or(0));
                let policy = policies.read_one(name.name()?, node)?;
                if policies.0.insert(name.name()?, policy).is_some() {
                    return Err(name.fault("a preset has this name; choose another, and say `like`"));
                }
            }
        }
        Ok(policies)
    }

    pub fn usual(&self) -> Policy {
        self.0.get(DEFAULT_POLICY).cloned().unwrap_or_default()
    }

    pub fn get(&self, name: &str) -> Result<Policy, String> {
        let unknown = || format!("unknown policy `{name}`{}", did_you_mean(name, self.0.keys().map(String::as_str)));
        self.0.get(name).cloned().ok_or_else(unknown)
    }

    pub fn named(&self, node: &Node) -> Checked<Policy> {
        self.get(&node.name()?).map_err(|cause| node.fault(cause))
    }

    fn read_one(&self, name: String, node: &Node) -> Checked<Policy> {
        let fields = node.fields(&[
            "like",
            "months",
            "month_places",
            "count_change_day",
            "count_expiry_day",
            "rounding",
            "downgrade",
            "refund",
            "handling_fees",
            "full_refund_days",
            "full_refunds_per_year",
        ])?;
        let like = fields.optional("like", |node| self.named(node))?.unwrap_or_else(|| self.usual());
        let methods = [
            ("refuse", None),
            ("by-days", Some(Method::ByDays)),
            ("by-months", Some(Method::ByMonths)),
            ("by-hours", Some(Method::ByHours)),
            ("by-uses", Some(Method::ByUses)),
        ];
        let places = |node: &Node| match node.text()? {
            "exact" => Ok(None),
            _ => {
                node.whole_number(0..=8).map(Some).map_err(|_| node.expected("`exact`, or a number of places up to 8"))
            }
        };
        let fees = |node: &Node| {
            let yearly = |node: &Node| node.one_or_many().iter().map(Node::percent).collect::<Checked<_>>();
            node.entries()?.iter().map(|(months, fees)| Ok((months.whole_number(1..=1200)?, yearly(fees)?))).collect()
        };
        let either =
            |key: &str, [no, yes]: [&str; 2]| fields.optional(key, |node| node.choice(&[(no, false), (yes, true)]));
        let count = |key: &str| fields.optional(key, |node| node.whole_number(0..=100_000));
        Ok(Policy {
            name,
            is_calendar: either("months", ["average", "calendar"])?.unwrap_or(like.is_calendar),
            month_places: fields.optional("month_places", places)?.unwrap_or(like.month_places),
            counts_change_day: fields.optional("count_change_day", Node::flag)?.unwrap_or(like.counts_change_day),
            counts_expiry_day: fields.optional("count_expiry_day", Node::flag)?.unwrap_or(like.counts_expiry_day),
            rounds_half_up: either("rounding", ["down", "half-up"])?.unwrap_or(like.rounds_half_up),
            downgrade: fields.optional("downgrade", |node| node.choice(&methods[..3]))?.unwrap_or(like.downgrade),
            refund: fields.optional("refund", |node| node.choice(&methods))?.unwrap_or(like.refund),
            handling_fees: fields.optional("handling_fees", fees)?.unwrap_or(like.handling_fees),
            full_refund_days: count("full_refund_days")?.unwrap_or(like.full_refund_days),
            full_refunds_per_year: count("full_refunds_per_year")?.unwrap_or(like.full_refunds_per_year),
        })
    }
}
